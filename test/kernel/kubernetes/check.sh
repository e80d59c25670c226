# Installs the driver from deploy/ in the cluster that cluster.sh started, and runs pods on it.
state=/var/lib/swapfs-csi

# patiently COMMAND...: as `eventually`, for steps that take minutes under emulation.
patiently() {
  local deadline=$((SECONDS + 900))
  until "$@"; do
    ((SECONDS < deadline)) || fail "line ${BASH_LINENO[0]}: never succeeded: $*"
    sleep 5
  done
}
# prints PATTERN COMMAND...
prints() { [[ $("${@:2}" 2> /dev/null) =~ $1 ]]; }
driver() { kubectl --namespace kube-system "$@"; }
wait_for_driver() {
  driver rollout status daemonset/swapfs-csi --timeout 10m
  patiently prints 'registered with the kubelet' driver logs daemonset/swapfs-csi
}
in_job() { kubectl exec long-job -- sh -ec "$1"; }
daemons() { cat /sys/fs/cgroup/swapfs/*/cgroup.procs | sort; }
has_no_volumes() { [ -z "$(ls $state/volumes)" ]; }

step 'kubectl apply -k deploy'
kubectl apply -k deploy
wait_for_driver

step 'the example pod'
kubectl apply -f deploy/example-pod.yaml
patiently prints 'Succeeded|Failed' kubectl get pod swapfs-example --output 'jsonpath={.status.phase}'
kubectl logs swapfs-example | tee /tmp/example.log
expect_equal "$(cat /tmp/example.log)" "$(sed -n 's/^#   //p' deploy/example-pod.yaml)"
patiently has_no_volumes

step 'a pod writes 300M, and one past the cap is refused'
kubectl apply -f test/kernel/kubernetes/pods.yaml
patiently prints 'ResourceExhausted.*size 1T is over' kubectl events --for pod/too-large
kubectl delete pod too-large --wait=false
patiently prints waiting kubectl logs long-job
expect_equal "$(in_job 'cat /sys/fs/cgroup/memory.max')" $((128 << 20))

step 'fsGroup, subPath, readOnly and the flags'
expect_equal "$(in_job 'echo kept > /part/x; stat -c "%g %a" /native; stat -c %g /native/part/x /ext4/data')" \
  $'2000 2770\n2000\n2000'
mounts=$(in_job 'cat /proc/mounts; test ! -e /ext4/.swap; test ! -e /native/.swap')
expect_match "$mounts" '/ext4 ext4 rw,nosuid,nodev'
expect_match "$mounts" '/native fuse.swapfs rw,nosuid,nodev,noexec'
expect_match "$(grep '/read-only/mount ' /proc/mounts)" ' ext4 ro,nosuid,nodev'
expect_match "$mounts" '/read-only ext4 ro,'

step "the kubelet's statistics"
used_bytes() {
  curl --silent --insecure https://127.0.0.1:10250/stats/summary |
    jq '.pods[].volume[]? | select(.name == "ext4" and .inodesUsed > 0) | .usedBytes >= 300 * 1048576'
}
patiently prints true used_bytes

step "the driver's pod is replaced by one of another release"
before=$(daemons)
systemctl daemon-reload
driver set image daemonset/swapfs-csi driver=swapfs:next
wait_for_driver
expect_equal "$(ls $state/runtimes | wc -l)" 2

step 'the pod writes 300M more while the driver restarts, and reads all 600M'
in_job 'touch /native/go'
driver delete pod --selector app.kubernetes.io/name=swapfs-csi
wait_for_driver
patiently prints intact kubectl logs long-job
expect_equal "$(kubectl logs long-job)" $'waiting\nintact: 629145600'
expect_equal "$(in_job 'cat /part/x')" kept
expect_equal "$(daemons)" "$before"
# No daemon has a copy of another volume's mount, or of a container's root.
for pid in $before; do
  refute grep overlay "/proc/$pid/mountinfo"
  expect_equal "$(grep -c -e /var/lib/kubelet -e '/mount ' "/proc/$pid/mountinfo")" 1
done

step 'the pod vanishes while there is no driver'
driver delete daemonset swapfs-csi --cascade=foreground
kubectl delete pod long-job --force
systemctl restart kubelet
kubectl kustomize deploy | sed 's/image: swapfs:.*/image: swapfs:next/' | kubectl apply -f -
wait_for_driver
patiently has_no_volumes
expect_nothing_left
refute grep -e "$state/" -e kubernetes.io~csi /proc/mounts
refute test -e /sys/fs/cgroup/swapfs
expect_equal "$(ls $state/runtimes | wc -l)" 1
driver logs daemonset/swapfs-csi
