#!/bin/bash -l
# The same run on 1, 2, 4, ... ranks, up to the size of the job. The table goes to DIR/scaling.csv.
#   sbatch jobs/scaling.sbatch hall scaling --set time.end=2
#SBATCH --job-name=nlmpi-scaling
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=02:00:00
#SBATCH --open-mode=append

# Site settings. Each may also be set in the environment, and the #SBATCH lines on the command line.
MODULES=${MODULES:-}                  # such as "gcc openmpi hdf5"
VENV=${VENV:-$HOME/nlmpi-env}         # made by setup.sh
LAUNCH=${LAUNCH:-srun --mpi=pmix}     # MPICH and Intel MPI: srun --mpi=pmi2

set -eu
# Without this, srun lets the other ranks wait for one that was killed until the time is up.
export SLURM_KILL_BAD_EXIT=1
[ -z "$MODULES" ] || module load $MODULES
case=${1:?name a case} folder=${2:?name a folder}
shift 2
for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    # SLURM starts a job again after a node has failed. Finished runs then stay, with their times.
    start=--overwrite
    if [ "${SLURM_RESTART_COUNT:-0}" != 0 ]; then
        start=--resume
        ! grep -qs '"status": "finished"' "$folder/$ranks/summary.json" || continue
    fi
    $LAUNCH -n "$ranks" "$VENV/bin/python" -m nlmpi "$case" -o "$folder/$ranks" "$start" --set solver.ranks=all "$@"
done

"$VENV/bin/python" - "$folder" <<'PYTHON' | tee "$folder/scaling.csv"
import json, pathlib, sys

runs = [json.loads(path.read_text()) for path in pathlib.Path(sys.argv[1]).glob("*/summary.json")]
speeds = dict(sorted((run["ranks"], run["cells_per_second"]) for run in runs))
print("ranks,cells_per_second,efficiency")
for ranks, speed in speeds.items():
    print(f"{ranks},{speed:.4g},{speed / speeds[1] / ranks:.3f}")
PYTHON
