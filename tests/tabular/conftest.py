import pytest

import gaitlens


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    def export(model, table, *names, **options):
        path = tmp_path_factory.mktemp("exported") / "model.onnx"
        gaitlens.export_table_model(model, table, path, *names, **options)
        return gaitlens.TableModel(path)

    return export
