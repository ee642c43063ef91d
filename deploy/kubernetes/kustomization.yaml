# Create the secret `hawkes` first; see docs/scaling.md. Then: kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [broker.yaml, monitors.yaml]
images:
  - {name: hawkes-monitor, newName: hawkes-monitor, newTag: 0.1.0}  # Put your registry in newName.
configMapGenerator:
  - {name: hawkes-broker, files: [nats.conf]}
