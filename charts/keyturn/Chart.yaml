apiVersion: v2
name: keyturn
description: Secrets and encryption for Kubernetes, with key rotations that finish
type: application
version: 0.1.0
appVersion: 0.1.0
# Native sidecars and a webhook's matchConditions are on by default from here.
kubeVersion: ">=1.29.0-0"
keywords: [secrets, encryption, rotation]
