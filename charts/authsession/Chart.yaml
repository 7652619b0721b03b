apiVersion: v2
name: authsession
description: Keeps login sessions alive, and their access tokens fresh in Secrets.
type: application
version: 0.1.0
appVersion: dev
# ValidatingAdmissionPolicy is stable from 1.30.
kubeVersion: ">=1.30.0-0"
home: https://github.com/authsession/authsession
keywords: [oauth2, oidc, refresh-token, secrets]
