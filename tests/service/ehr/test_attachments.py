import base64

import pytest

from gaitlens import RefusalError
from gaitlens.ehr.attachments import chosen_attachments
from gaitlens.ehr.resources import DocumentReference


def test_a_document_may_title_the_files_with_their_names():
    def chosen(*titles):
        content = [{"attachment": {"title": title, "data": base64.b64encode(b"1").decode()}} for title in titles]
        document = {"resourceType": "DocumentReference", "status": "current", "content": content}
        return [each.title for each in chosen_attachments(DocumentReference.model_validate(document))]

    assert chosen("50_R.csv", "50_L.csv") == ["50_L.csv", "50_R.csv"]
    with pytest.raises(RefusalError, match="two whose titles"):
        chosen("50_L.csv", "51_R.csv")
