#!/bin/bash -l
# One run for each value of a key, as a job array with one task for each value:
#   sbatch --array=0-3 jobs/sweep.sbatch bottleneck widths parameters.width 2 3 4 5
#SBATCH --job-name=nlmpi-sweep
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
#SBATCH --open-mode=append

# Site settings. Each may also be set in the environment, and the #SBATCH lines on the command line.
MODULES=${MODULES:-}                  # such as "gcc openmpi hdf5"
VENV=${VENV:-$HOME/nlmpi-env}         # made by setup.sh
LAUNCH=${LAUNCH:-srun --mpi=pmix}     # MPICH and Intel MPI: srun --mpi=pmi2

set -eu
# Without this, srun lets the other ranks wait for one that was killed until the time is up.
export SLURM_KILL_BAD_EXIT=1
[ -z "$MODULES" ] || module load $MODULES
case=${1:?name a case} folder=${2:?name a folder} key=${3:?name a key}
shift 3
values=("$@")
task=${SLURM_ARRAY_TASK_ID:?submit with --array}
$LAUNCH "$VENV/bin/python" -m nlmpi "$case" -o "$folder/$task" --resume --set "$key=${values[task]:?no value for this task}"
