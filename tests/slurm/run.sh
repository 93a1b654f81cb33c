#!/usr/bin/env bash
# Starts a one-node Slurm in a private network namespace, runs the tests marked `slurm` on it,
# and stops it. Needs root and Debian's slurmctld, slurmd, slurm-client, munge, iproute2 and openssl.
#
# Usage: tests/slurm/run.sh PYTHON [PYTEST OPTIONS]
set -euo pipefail
export PATH="$PATH:/usr/sbin:/sbin"

if [ $# -lt 1 ]; then
    echo "Usage: $0 PYTHON [PYTEST OPTIONS]" >&2
    exit 2
fi
for program in munged slurmctld slurmd sbatch ip unshare openssl; do
    if ! command -v "$program" > /dev/null; then
        echo "$program is missing: apt-get install slurmctld slurmd slurm-client munge iproute2 openssl" >&2
        exit 2
    fi
done
if [ "$(id -u)" -ne 0 ]; then
    echo "Slurm's daemons need root." >&2
    exit 2
fi
if [ -z "${SWEEPS_TEST_SLURM:-}" ]; then
    SWEEPS_TEST_SLURM=1 exec unshare --net "$0" "$@"
fi

python=$1
shift
ip link set lo up
# With 127.0.0.1 alone, the resolver takes IPv4 to be unconfigured and finds no names.
ip address add 127.0.0.2/8 dev lo

state=$(mktemp -d)
daemons=()
stop() {
    local code=$?
    if [ "$code" -ne 0 ]; then tail -n 20 "$state"/*.log >&2 || true; fi
    if [ "${#daemons[@]}" -eq 3 ]; then
        timeout 10 scancel --user=root 2> /dev/null || true
        for _ in $(seq 20); do
            [ -z "$(timeout 2 squeue --noheader 2> /dev/null)" ] && break
            sleep 0.5
        done
    fi
    kill "${daemons[@]}" 2> /dev/null || true
    wait
    rm -rf "$state"
}
trap stop EXIT

chmod 755 "$state"
mkdir "$state/controller" "$state/node"
(umask 077 && head -c 1024 /dev/urandom > "$state/munge.key")
export SLURM_CONF="$state/slurm.conf"
cat > "$SLURM_CONF" << CONF
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
KillWait=2
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost CPUs=4 RealMemory=8000
PartitionName=test Nodes=localhost Default=YES State=UP
CONF

munged --foreground --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munged.pid" --seed-file="$state/munge.seed" 2> "$state/munged.log" &
daemons+=($!)
for _ in $(seq 100); do [ -S "$state/munge.socket" ] && break; sleep 0.1; done
slurmctld -D > "$state/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost > "$state/slurmd.log" 2>&1 &
daemons+=($!)

node_is_idle() { [ "$(sinfo --noheader --format=%t 2> /dev/null)" = idle ]; }
deadline=$((SECONDS + 60))
until node_is_idle; do
    if [ "$SECONDS" -gt "$deadline" ]; then
        echo "Slurm did not come up." >&2
        exit 1
    fi
    sleep 0.5
done

"$python" -m pytest -m slurm "$(dirname "$0")" "$@"
