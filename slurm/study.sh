#!/usr/bin/env bash
# Usage: slurm/study.sh CASE --out DIR [options of decomp study]
# Submits an array with a job for each task of the study, and a job that then writes the report.
#SBATCH --job-name=decomp-study
#SBATCH --signal=B:USR1@120 --requeue --open-mode=append

here=$(dirname "$0")
[[ -f $here/common.sh ]] || here=${DECOMP_SLURM:-slurm}
source "$here/common.sh" || exit

out= previous=
for word; do
    [[ $previous == --out ]] && out=$word
    [[ $word == --out=* ]] && out=${word#--out=}
    previous=$word
done
[[ -n $out ]] || fail "usage: $0 CASE --out DIR [options of decomp study]"

if ! in_job; then
    tasks=$(decomp study "$@" --plan)
    array=$(submit --parsable "${RESOURCES[@]}" --array="0-$((tasks - 1))" "$here/study.sh" "$@")
    array=${array%%;*} # without the cluster's name
    report=$(DECOMP_GATHER=1 submit --parsable --job-name=decomp-report --ntasks=1 --mem=4G \
        --time=30 --dependency="afterok:$array" --kill-on-invalid-dep=yes "$here/study.sh" "$@")
    echo "Submitted $tasks tasks as job $array, and the report as job ${report%%;*}"
elif [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    run_or_requeue study "$@" --task "$SLURM_ARRAY_TASK_ID"
elif [[ -n ${DECOMP_GATHER:-} ]]; then
    decomp report -- "$out"
else
    fail "study.sh submits its own jobs, so run it without sbatch"
fi
