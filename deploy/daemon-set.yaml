apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: swapfs-csi
spec:
  # A release that fails at its start stops the rollout at the first node.
  minReadySeconds: 30
  selector:
    matchLabels: { app.kubernetes.io/name: swapfs-csi }
  template:
    metadata:
      labels: { app.kubernetes.io/name: swapfs-csi }
    spec:
      # The daemons outlive this pod, which they could not do in its own PID namespace.
      hostPID: true
      # The driver never calls the API server.
      automountServiceAccountToken: false
      priorityClassName: system-node-critical
      nodeSelector: { kubernetes.io/os: linux }
      tolerations:
        - operator: Exists
      containers:
        - name: driver
          image: swapfs
          imagePullPolicy: IfNotPresent
          args:
            - csi-driver
            - --endpoint=unix:///var/lib/kubelet/plugins/csi.swapfs/csi.sock
            - --registration-dir=/var/lib/kubelet/plugins_registry
            - --node-id=$(NODE_NAME)
            - --state=/var/lib/swapfs-csi
            - --host-cgroups=/host/cgroup
            # The scheduler sees neither total. Set that much disk and memory aside on each node.
            - --max-size=20Gi
            - --total-size=50Gi
            - --max-memory=512Mi
            - --total-memory=2Gi
            - --max-volumes=32
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef: { fieldPath: spec.nodeName }
          securityContext:
            privileged: true
          # For the driver alone. The daemons and their pools are in the node's cgroup /swapfs.
          resources:
            requests: { cpu: 10m, memory: 96Mi }
            limits: { memory: 256Mi }
          # But for the cgroups, each directory must have the same path here as on the node.
          volumeMounts:
            - { name: pods, mountPath: /var/lib/kubelet/pods, mountPropagation: Bidirectional }
            - { name: state, mountPath: /var/lib/swapfs-csi, mountPropagation: Bidirectional }
            - { name: socket, mountPath: /var/lib/kubelet/plugins/csi.swapfs }
            - { name: registration, mountPath: /var/lib/kubelet/plugins_registry }
            - { name: cgroups, mountPath: /host/cgroup }
      volumes:
        - name: pods
          hostPath: { path: /var/lib/kubelet/pods, type: Directory }
        - name: state
          hostPath: { path: /var/lib/swapfs-csi, type: DirectoryOrCreate }
        - name: socket
          hostPath: { path: /var/lib/kubelet/plugins/csi.swapfs, type: DirectoryOrCreate }
        - name: registration
          hostPath: { path: /var/lib/kubelet/plugins_registry, type: Directory }
        - name: cgroups
          hostPath: { path: /sys/fs/cgroup, type: Directory }
