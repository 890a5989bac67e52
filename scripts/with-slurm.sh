#!/usr/bin/env bash
# Run a command with a one-node Slurm of its own, and stop that Slurm afterwards.
#   scripts/with-slurm.sh COMMAND...
# It needs root and Debian's slurm-wlm, munge and iproute2. The daemons live in a network namespace that has
# nothing but loopback, so no other machine can reach them.
set -euo pipefail
if [ -z "${HPCCAT_IN_NAMESPACE:-}" ]; then
    HPCCAT_IN_NAMESPACE=1 exec unshare --net --uts --mount "$0" "$@"
fi
hostname localhost
mount -t tmpfs tmpfs /dev/shm  # MPICH names its files here after the job's number, which starts at 1 again
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, the resolver takes the machine to have no IPv4

state=$(mktemp -d)
chmod 755 "$state"
mkdir "$state/state" "$state/spool"
export SLURM_CONF=$state/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$state/munge.sock
StateSaveLocation=$state/state
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=debug Nodes=ALL Default=YES
CONF

stop() {
    timeout 10 scancel --user=root || true
    for daemon in slurmd slurmctld munged; do
        if [ -s "$state/$daemon.pid" ]; then
            pid=$(cat "$state/$daemon.pid")
            kill "$pid" || continue
            timeout 10 tail --pid="$pid" -s 0.1 -f /dev/null || true
        fi
    done
    rm -rf "$state"
}
trap stop EXIT

mungekey --create --keyfile="$state/munge.key"
munged --socket="$state/munge.sock" --key-file="$state/munge.key" --pid-file="$state/munged.pid" \
    --log-file="$state/munged.log" --seed-file="$state/munged.seed"
slurmctld -c -L "$state/slurmctld.log"
slurmd -L "$state/slurmd.log"
tries=0
until [ "$(sinfo --noheader --format=%T)" = idle ]; do
    if ((++tries > 60)); then
        echo "Slurm did not start:" >&2
        tail -n 20 "$state"/*.log >&2
        exit 1
    fi
    sleep 0.5
done
"$@"
