# What the job scripts share. Each runs twice: in your shell, where it submits itself, and as a job.

here=$(cd "$here" && pwd)
source "$here/site.sh"
load_environment # before `set -u`, which `module` does not always survive
set -euo pipefail

fail() {
    echo "error: $1" >&2
    exit "${2:-2}"
}

in_job() {
    [[ $0 == */slurm_script ]] # the name of Slurm's copy
}

# submit SBATCH_ARGUMENT...
submit() {
    DECOMP_SLURM=$here sbatch --export=ALL \
        ${ACCOUNT:+"--account=$ACCOUNT"} ${PARTITION:+"--partition=$PARTITION"} "$@"
}

# train COMMAND CASE [OPTION...]
train() {
    (($# > 1)) || fail "usage: $0 CASE [options of decomp $1]"
    if in_job; then
        run_or_requeue "$@" --resume
    else
        submit "${RESOURCES[@]}" "$here/$1.sh" "${@:2}"
    fi
}

# run_or_requeue DECOMP_ARGUMENT...
# Slurm warns this shell of the wall-time limit with SIGUSR1. Only that leads to a requeue, so a
# job that fails or is cancelled stays ended.
run_or_requeue() {
    local warned=0 status=0 ranks=
    trap 'warned=1; kill -USR1 $ranks 2>/dev/null || true' USR1
    "${LAUNCHER[@]}" decomp "$@" &
    ranks=$!
    wait "$ranks" || status=$?
    ((warned)) || return "$status"
    trap '' USR1
    wait "$ranks" && return 0 # the signal cut the first wait short
    ((${SLURM_RESTART_COUNT:-0} < MAX_REQUEUES)) ||
        fail "still unfinished after $MAX_REQUEUES requeues; submit it again to go on" 75
    echo "note: the wall-time limit is near, so the job goes back into the queue" >&2
    # One task of an array has the id of the whole array, which would requeue them all.
    if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
        scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    else
        scontrol requeue "$SLURM_JOB_ID"
    fi
}
