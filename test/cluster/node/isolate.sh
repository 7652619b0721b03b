#!/usr/bin/env bash
# Runs a command where a kubelet can work without changing the machine: in namespaces and cgroups of its own, with no
# route out, and with its files in memory. When the command ends, or this script does, all of that goes.
set -euo pipefail

cgroup_v2() { [ "$(stat -fc %T /sys/fs/cgroup)" = cgroup2fs ]; }

# Prints the folder, the type and the options of each mounted cgroup hierarchy.
hierarchies() { awk '$3 ~ /^cgroup2?$/ && $2 ~ "^/sys/fs/cgroup" {print $2, $3, $4}' /proc/self/mounts; }

# Prints the folders under which the node's cgroups go.
parent_cgroups() {
  local folder
  # A version 2 cgroup that holds processes cannot give controllers to a child, unless it is the root.
  if cgroup_v2; then
    echo /sys/fs/cgroup
    return
  fi
  # Staying below our own cgroups keeps the limits that we were started with.
  while IFS=: read -r _ controllers path; do
    controllers=${controllers#name=}
    folder=/sys/fs/cgroup/${controllers:-unified}$path
    if [ -d "$folder" ]; then echo "${folder%/}"; fi
  done </proc/self/cgroup
}

remove_cgroups() {
  local cgroup
  for cgroup in "$@"; do
    # A cgroup stays busy until the last of its killed processes is gone.
    for _ in {1..300}; do
      [ -d "$cgroup" ] || continue 2
      find "$cgroup" -depth -type d -exec rmdir {} + 2>/dev/null || sleep 0.1
    done
    echo "The cgroup $cgroup is still busy. Remove it with: find $cgroup -depth -type d -exec rmdir {} +" >&2
  done
}

end_process() { [ -z "$1" ] || { kill -KILL "$1" && wait "$1"; } 2>/dev/null || true; }

clean_up() {
  trap '' INT TERM HUP PIPE
  end_process "$child"
  remove_cgroups "${cgroups[@]}"
  end_process "$sweeper"
}

# No trap runs at a SIGKILL, so this waits in a session of its own for the script to end.
sweep() {
  while kill -0 "$1"; do sleep 0.5; done
  remove_cgroups "${@:2}"
}

outside() {
  local parent file
  cgroups=() child='' sweeper=''
  trap clean_up EXIT
  trap 'exit 130' INT TERM HUP PIPE
  for parent in $(parent_cgroups); do
    cgroups+=("$parent/authsession-node-$$")
    mkdir "${cgroups[-1]}"
    # A new version 1 cpuset has no processors and no memory.
    for file in cpuset.cpus cpuset.mems; do
      if [ -f "$parent/$file" ]; then cat "$parent/$file" >"${cgroups[-1]}/$file"; fi
    done
  done
  setsid "$0" --sweep $$ "${cgroups[@]}" >/dev/null 2>&1 &
  sweeper=$!
  # Each of these dies with its parent, and the end of a PID namespace's first process ends all the others.
  setpriv --pdeathsig KILL unshare --net --mount --pid --uts --ipc --kill-child --mount-proc "$0" --join "${cgroups[@]}" -- "$@" <&0 &
  child=$!
  local status=0
  wait "$child" || status=$?
  child=
  exit "$status"
}

# Only the new PID 1 joins the cgroups. The unshare that waits for it must stay outside, because a version 2 cgroup that
# holds a process cannot enable controllers for its children.
join() {
  (($$ == 1)) || { echo "--join is for this script's own use." >&2; exit 1; }
  while [ "$1" != -- ]; do
    echo $$ >"$1/cgroup.procs"
    shift
  done
  # A cgroup namespace has its root where its first process is.
  exec unshare --cgroup "$0" --inside "${@:2}"
}

# Fresh mounts show this network's devices, and our cgroups as the roots.
mount_sys() {
  local mounted folder type options controller
  mounted=$(hierarchies)
  if cgroup_v2; then
    mount -t sysfs sysfs /sys
    mount -t cgroup2 cgroup2 /sys/fs/cgroup
    mkdir /sys/fs/cgroup/init
    echo $$ >/sys/fs/cgroup/init/cgroup.procs
    for controller in $(</sys/fs/cgroup/cgroup.controllers); do echo "+$controller" >/sys/fs/cgroup/cgroup.subtree_control; done
    return
  fi
  umount --recursive --lazy /sys/fs/cgroup
  mount -t sysfs sysfs /sys
  mount -t tmpfs tmpfs /sys/fs/cgroup
  while read -r folder type options; do
    mkdir "$folder"
    mount -t "$type" -o "$options" "$type" "$folder"
  done <<<"$mounted"
}

# The kubelet insists on these kernel settings, which no namespace separates. It gets files with the values that it wants.
cover_kernel_settings() {
  local setting file
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=$(mktemp)
    echo "${setting#*=}" >"$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
  done
}

inside() {
  local folder
  (($$ == 1)) || { echo "--inside is for this script's own use." >&2; exit 1; }
  for folder in /run /var/log /var/lib /var/tmp; do
    [[ $PWD/ != $folder/* ]] || { echo "The node hides $folder: move the checkout elsewhere." >&2; exit 1; }
    mount --no-mtab -t tmpfs tmpfs "$folder"
  done
  # Container tools like to create their default folders.
  for folder in /etc /opt /usr/libexec; do
    if [ -d "$folder" ] && [[ $PWD/ != $folder/* ]]; then mount --rbind -o ro "$folder" "$folder"; fi
  done
  export TMPDIR=/var/tmp
  mount_sys
  cover_kernel_settings
  # Pods' volumes need shared mounts. unshare has made them private first, so they are shared with nothing outside.
  mount --make-rshared /
  ip link set lo up
  exec "$@"
}

case ${1:-} in
  --join) join "${@:2}" ;;
  --inside) inside "${@:2}" ;;
  --sweep) sweep "${@:2}" ;;
  *) outside "$@" ;;
esac
