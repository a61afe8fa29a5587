#!/bin/bash -l
# A run that saves its state before the time limit, and queues itself again until it is done:
#   sbatch jobs/requeue.sbatch CASE DIR [--set KEY=VALUE ...]
# The 300 s of warning must cover a checkpoint.
#SBATCH --job-name=nlmpi
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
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
$LAUNCH "$VENV/bin/python" -m nlmpi "$case" -o "$folder" --resume "$@" &
launcher=$!

# Only a signal to this shell, passed on by hand, reaches the ranks under every launcher.
warned=no
trap 'warned=yes; interrupted=yes; kill -USR1 "$launcher" || true' USR1
interrupted=yes
while [ "$interrupted" = yes ]; do
    interrupted=no status=0
    wait "$launcher" || status=$?
done

# The summary is asked, as the first rank to exit with 75 may get the others killed. A job that was cancelled also
# saves its state, but stays cancelled.
if [ "$warned" = yes ] && grep -qs '"status": "stopped"' "$folder/summary.json"; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
