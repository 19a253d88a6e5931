"""Save a bundle to the BentoML model store and print its tag: `gaitlens serve --bundle "$(python save.py)"`."""

import sys

import gaitlens

print(gaitlens.save_to_store("clinic-gait", bundle=sys.argv[1] if len(sys.argv) > 1 else None))
