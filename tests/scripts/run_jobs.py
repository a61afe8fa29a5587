import json
import sys
import warnings
from pathlib import Path

import nlmpi

warnings.simplefilter("ignore", RuntimeWarning)
folder = Path(sys.argv[1])
for index, (case, overrides) in enumerate(json.loads((folder / "jobs.json").read_text())):
    nlmpi.run(nlmpi.load(case, {"solver.ranks": "all"} | overrides), folder / str(index))
