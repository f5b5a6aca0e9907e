#!/usr/bin/env bash
# Usage: slurm/ph.sh CASE [options of decomp ph]
#SBATCH --job-name=decomp-ph
#SBATCH --signal=B:USR1@120 --requeue --open-mode=append

here=$(dirname "$0")
[[ -f $here/common.sh ]] || here=${DECOMP_SLURM:-slurm}
source "$here/common.sh" || exit

train ph "$@"
