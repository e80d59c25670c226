# Starts a one-node cluster in the guest. $1 is the directory that prepare.sh filled.
systemd-detect-virt --vm --quiet || fail 'a kubelet changes the whole machine, so this runs only in a virtual one'

step 'programs and configuration'
mkdir -p /opt/kubernetes /etc/kubernetes /etc/cni/net.d /root/.kube
cp "$1"/bin/* /opt/kubernetes
ln -sf /opt/kubernetes/{kubectl,ctr} /usr/local/bin
cd /etc/kubernetes
modprobe -a overlay veth
touch /etc/resolv.conf /etc/hosts
# The API server and the kubelet refuse a loopback address as their own.
address=192.0.2.1
modprobe dummy numdummies=0
ip link add node type dummy
ip address add $address/24 dev node
ip link set node up

openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout server.key -out server.crt \
  -subj /CN=node -addext subjectAltName=IP:127.0.0.1 2> /dev/null
token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" > tokens.csv
cat > /root/.kube/config << END
apiVersion: v1
kind: Config
clusters: [{ name: local, cluster: { server: "https://127.0.0.1:6443", certificate-authority: $PWD/server.crt } }]
users: [{ name: admin, user: { token: "$token" } }]
contexts: [{ name: local, context: { cluster: local, user: admin } }]
current-context: local
END
cat > /etc/cni/net.d/pods.conflist << END
{ "cniVersion": "0.4.0", "name": "pods",
  "plugins": [{ "type": "ptp", "ipam": { "type": "host-local", "subnet": "198.51.100.0/24" } }] }
END
cat > containerd.toml << END
version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/busybox:1.35"
disable_apparmor = true
cni.bin_dir = "/opt/kubernetes"
[plugins."io.containerd.grpc.v1.cri".containerd.runtimes.runc]
runtime_type = "io.containerd.runc.v2"
options.SystemdCgroup = true
END
cat > kubelet.yaml << END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
cgroupDriver: systemd
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
authentication: { anonymous: { enabled: true }, webhook: { enabled: false } }
authorization: { mode: AlwaysAllow }
makeIPTablesUtilChains: false
runtimeRequestTimeout: 10m
volumeStatsAggPeriod: 20s
END

start() {
  systemd-run --quiet --unit "$1" --property Delegate=yes --property Restart=on-failure \
    --setenv PATH=/opt/kubernetes:/usr/sbin:/usr/bin --setenv GOGC=400 "/opt/kubernetes/$1" "${@:2}"
}

step 'containerd and the images'
start containerd --config "$PWD/containerd.toml"
eventually test -S /run/containerd/containerd.sock
ctr --namespace k8s.io images import "$1/images.tar"
# The manifests name images without a registry, which the kubelet completes.
for image in $(ctr --namespace k8s.io images list --quiet | grep '^localhost/'); do
  ctr --namespace k8s.io images tag "$image" "docker.io/library/${image#localhost/}"
done

step 'the API server'
start etcd --data-dir /run/etcd
# This etcd is too old for the watch cache.
start kube-apiserver --watch-cache=false --feature-gates SizeBasedListCostEstimate=false \
  --etcd-servers http://127.0.0.1:2379 --advertise-address $address \
  --service-cluster-ip-range 203.0.113.0/24 --tls-cert-file "$PWD/server.crt" --tls-private-key-file "$PWD/server.key" \
  --token-auth-file "$PWD/tokens.csv" --service-account-issuer local --service-account-key-file "$PWD/server.crt" \
  --service-account-signing-key-file "$PWD/server.key" --allow-privileged --enable-priority-and-fairness=false \
  --disable-admission-plugins ServiceAccount,TaintNodesByCondition --kubelet-preferred-address-types InternalIP

step 'the kubelet'
eventually curl --silent --fail --output /dev/null --cacert server.crt --oauth2-bearer "$token" \
  https://127.0.0.1:6443/readyz
client=(--kubeconfig /root/.kube/config)
start kubelet "${client[@]}" --config "$PWD/kubelet.yaml" --hostname-override node --node-ip $address
start kube-controller-manager "${client[@]}" --leader-elect=false --secure-port 0 --controllers daemonset,garbagecollector
start kube-scheduler "${client[@]}" --leader-elect=false --secure-port 0
kubectl wait node/node --for create --timeout 10m
kubectl wait node/node --for condition=Ready --timeout 10m
kubectl get nodes --output wide
