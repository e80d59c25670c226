apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: kube-system
resources:
  - csi-driver.yaml
  - daemon-set.yaml
images:
  - name: swapfs
    # Set newName to where you pushed the image that the Containerfile builds.
    newName: swapfs
    newTag: 0.1.0
