"""Packs GaitLens itself into a bento. BentoML packs only the working folder, never an installed package."""

import os
import re
import shutil
import tomllib
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs
import bentoml

from gaitlens.service.private import UnlockedWithoutUv

_PACKAGE = Path(__file__).parents[1]
# Serving imports none of these, and the image is far smaller without them. BentoML pins its own version.
_LEFT_OUT = frozenset({"bentoml", "matplotlib", "onnx", "scikit-learn", "shap", "skl2onnx"})


@attrs.define(slots=False)
class PackingImage(UnlockedWithoutUv, bentoml.images.Image):  # type: ignore[misc]
    bundle: str | os.PathLike[str] | None = None
    model: str | None = None

    def freeze(self, bento_fs: Path, *arguments: Any, **options: Any) -> Any:
        """BentoML calls this once it has copied the working folder to `src`, which comes first on the import path."""
        from gaitlens.bundles.bundle import DEFAULT_BUNDLE, TAG_FILE, load_bundle, resolve
        from gaitlens.tabular.store import PACKED_MODEL

        copy = bento_fs / "src" / _PACKAGE.name
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(_PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__", DEFAULT_BUNDLE.name))
        with suppress(metadata.PackageNotFoundError):
            if licence := metadata.distribution("gaitlens").read_text("licenses/LICENSE"):
                (copy / "LICENSE").write_text(licence)
        if self.model:
            shutil.copyfile(self.model, copy / PACKED_MODEL.name)
        else:
            # It takes the default's place, so the bento needs neither a setting nor a model store.
            bundle, folder = load_bundle(self.bundle), copy / DEFAULT_BUNDLE.name
            place = resolve(self.bundle)
            source = place if Path(place).exists() else bentoml.models.get(bundle.id.tag).path
            folder.mkdir()
            for name in bundle.contents():
                shutil.copyfile(Path(source, name), folder / name)
            if bundle.id.tag:
                (folder / TAG_FILE).write_text(bundle.id.tag)
        own = self.python_requirements
        self.python_requirements = "".join(f"{each}\n" for each in serving_requirements()) + own
        try:
            return super().freeze(bento_fs, *arguments, **options)
        finally:
            self.python_requirements = own


def bento_image(bundle: str | os.PathLike[str] | None = None, **options: Any) -> Any:
    """The `image` for a service that uses GaitLens: its bento then holds the package, its needs and the bundle.

    `bundle` is a folder or a model-store tag. `options` are those of `bentoml.images.Image`.
    """
    # Naming no distribution skips BentoML's build-essential and git, which no dependency needs.
    slim = {"base_image": "python:3.11-slim", "distro": "", "python_version": "3.11"}
    usual = {} if options.keys() & slim.keys() else slim
    # Locking needs a package index on the machine that builds.
    return PackingImage(bundle=bundle, **{"lock_python_packages": False, **usual, **options})


def serving_requirements() -> list[str]:
    """From pyproject.toml in a checkout, and else from what the wheel made of it."""
    project = _PACKAGE.parent / "pyproject.toml"
    table = tomllib.loads(project.read_text("utf-8")).get("project", {}) if project.is_file() else {}
    declared = table["dependencies"] if table.get("name") == "gaitlens" else metadata.requires("gaitlens") or []
    return [each for each in declared if "extra ==" not in each and re.split(r"[^\w-]", each)[0] not in _LEFT_OUT]
