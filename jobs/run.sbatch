#!/bin/bash -l
# One run on 64 ranks over several nodes:  sbatch jobs/run.sbatch CASE DIR [--set KEY=VALUE ...]
#SBATCH --job-name=nlmpi
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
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
# SLURM starts a job again after a node has failed. --resume then wins over any --overwrite.
[ "${SLURM_RESTART_COUNT:-0}" = 0 ] || set -- "$@" --resume
$LAUNCH "$VENV/bin/python" -m nlmpi "$case" -o "$folder" "$@"
