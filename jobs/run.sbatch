#!/bin/bash -l
# One run on 64 ranks over several nodes:  sbatch jobs/run.sbatch CASE DIR [--set KEY=VALUE ...]
#SBATCH --job-name=nlmpi
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --time=04:00:00

# Site settings. Each may also be set in the environment, and the #SBATCH lines on the command line.
MODULES=${MODULES:-}                  # such as "gcc openmpi hdf5"
VENV=${VENV:-$HOME/nlmpi-env}         # made by setup.sh
LAUNCH=${LAUNCH:-srun --mpi=pmix}     # MPICH and Intel MPI: srun --mpi=pmi2

set -eu
[ -z "$MODULES" ] || module load $MODULES
case=${1:?name a case} folder=${2:?name a folder}
shift 2
$LAUNCH "$VENV/bin/python" -m nlmpi "$case" -o "$folder" "$@"
