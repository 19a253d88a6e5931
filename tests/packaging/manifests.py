"""What deploy/ says."""

import yaml

from tests.support import ROOT

DOCUMENTS = {
    each["kind"]: each
    for file in sorted((ROOT / "deploy" / "kubernetes").glob("*.yaml"))
    for each in yaml.safe_load_all(file.read_text())
}
COMPOSE = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]["gaitlens"]


def pod_of(kind):
    """The pod's spec, and its one container."""
    pod = DOCUMENTS[kind]["spec"]["template"]["spec"]
    [container] = pod["containers"]
    return pod, container
