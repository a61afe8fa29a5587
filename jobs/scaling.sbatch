#!/bin/bash -l
# The same run on 1, 2, 4, ... ranks, up to the size of the job. The table goes to DIR/scaling.csv.
#   sbatch jobs/scaling.sbatch hall scaling --set time.end=2
#SBATCH --job-name=nlmpi-scaling
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=02:00:00

# Site settings. Each may also be set in the environment, and the #SBATCH lines on the command line.
MODULES=${MODULES:-}                  # such as "gcc openmpi hdf5"
VENV=${VENV:-$HOME/nlmpi-env}         # made by setup.sh
LAUNCH=${LAUNCH:-srun --mpi=pmix}     # MPICH and Intel MPI: srun --mpi=pmi2

set -eu
[ -z "$MODULES" ] || module load $MODULES
case=${1:?name a case} folder=${2:?name a folder}
shift 2
for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    $LAUNCH -n "$ranks" "$VENV/bin/python" -m nlmpi "$case" -o "$folder/$ranks" --overwrite "$@"
done

"$VENV/bin/python" - "$folder" <<'PYTHON' | tee "$folder/scaling.csv"
import json, pathlib, sys

runs = [json.loads(path.read_text()) for path in pathlib.Path(sys.argv[1]).glob("*/summary.json")]
speeds = dict(sorted((run["ranks"], run["cells_per_second"]) for run in runs))
print("ranks,cells_per_second,efficiency")
for ranks, speed in speeds.items():
    print(f"{ranks},{speed:.4g},{speed / speeds[1] / ranks:.3f}")
PYTHON
