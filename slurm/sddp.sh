#!/usr/bin/env bash
# Usage: slurm/sddp.sh CASE [options of decomp sddp]
#SBATCH --job-name=decomp-sddp
#SBATCH --signal=B:USR1@120 --requeue --open-mode=append

here=$(dirname "$0")
[[ -f $here/common.sh ]] || here=${DECOMP_SLURM:-slurm}
source "$here/common.sh" || exit

train sddp "$@"
