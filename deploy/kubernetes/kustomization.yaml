# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
# Add notifier.yaml to deliver the events to a webhook, Slack, Teams or email.
resources: [workers.yaml, services.yaml]
images:
  # Build deploy/Dockerfile, push it, and name it here.
  - name: stopcert
    newName: registry.example.com/stopcert
    newTag: 0.3.0
configMapGenerator:
  # The name gets a hash of the file, so a change of settings restarts the workers.
  - name: stopcert
    files: [settings.toml]
