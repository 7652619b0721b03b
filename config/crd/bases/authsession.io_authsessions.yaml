---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: authsessions.authsession.io
spec:
  group: authsession.io
  names:
    kind: AuthSession
    listKind: AuthSessionList
    plural: authsessions
    singular: authsession
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .spec.secretName
      name: Secret
      type: string
    - jsonPath: .status.expiresAt
      name: Expires
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.nextRefreshTime
      name: Next refresh
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: AuthSession keeps one login session alive, and its access token
          fresh in a Secret.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
          kind:
            description: |-
              Kind is a string value representing the REST resource this object represents.
              Servers may infer this from the endpoint the client submits requests to.
              Cannot be updated.
              In CamelCase.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#types-kinds
            type: string
          metadata:
            type: object
          spec:
            description: The provider, the way to log in, and where the token goes.
            properties:
              deletionPolicy:
                default: Retain
                description: |-
                  What deleting the AuthSession does to the stored session. Retain keeps it, so that applying the
                  AuthSession again carries on. Delete removes it. Revoke also ends it at the provider, best effort.
                enum:
                - Retain
                - Delete
                - Revoke
                type: string
              login:
                description: How the session starts. Without it, the session waits
                  for `kubectl authsession login`.
                properties:
                  clientCredentials:
                    description: 'Logs in as the OAuth client itself. Write `clientCredentials:
                      {}`.'
                    type: object
                  import:
                    description: |-
                      Takes over an existing session. The Secret has the key refresh_token, and optionally access_token,
                      expires_at and id_token; or the one key session.json, with the provider's whole reply.
                      Each value is used once, and a new value starts a new session.
                    properties:
                      secretName:
                        description: A Secret in the same namespace. The operator
                          only reads it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write a name in the same namespace, of lower-case
                            letters, digits, '-' and '.', such as billing-token
                          rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                    required:
                    - secretName
                    type: object
                  password:
                    description: Logs in with the keys username and password of a
                      Secret.
                    properties:
                      secretName:
                        description: A Secret in the same namespace. The operator
                          only reads it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write a name in the same namespace, of lower-case
                            letters, digits, '-' and '.', such as billing-token
                          rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                    required:
                    - secretName
                    type: object
                type: object
                x-kubernetes-validations:
                - message: set password or clientCredentials, not both; either may
                    stand beside import
                  rule: '!(has(self.password) && has(self.clientCredentials))'
              provider:
                description: The server that issues the tokens.
                properties:
                  allowHTTP:
                    description: Allows http:// endpoints, over which tokens travel
                      unencrypted.
                    type: boolean
                  caBundleRef:
                    description: The certificate authorities to trust for this provider,
                      in place of the system's.
                    properties:
                      key:
                        description: The key; ca.crt if left out.
                        maxLength: 253
                        type: string
                      kind:
                        default: ConfigMap
                        description: ConfigMap or Secret.
                        enum:
                        - ConfigMap
                        - Secret
                        type: string
                      name:
                        description: The object's name.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write a name in the same namespace, of lower-case
                            letters, digits, '-' and '.', such as billing-token
                          rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                    required:
                    - name
                    type: object
                  clientCertificateRef:
                    description: A TLS Secret (tls.crt and tls.key) whose certificate
                      the operator presents to the provider.
                    properties:
                      name:
                        description: The Secret's name.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write a name in the same namespace, of lower-case
                            letters, digits, '-' and '.', such as billing-token
                          rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                    required:
                    - name
                    type: object
                  defaultLifetime:
                    default: 1h
                    description: The life of an access token for which the provider
                      states none.
                    maxLength: 32
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: write a lifetime of at least 1s, such as 1h
                      rule: type(self) != string || duration(self) >= duration('1s')
                    - message: write a duration with the unit s, m or h and no sign,
                        such as 90s, 5m or 24h
                      rule: type(self) == string && self.matches('^([0-9]{1,5}([.][0-9]{1,3})?(ms|s|m|h)){1,4}$')
                  headers:
                    description: Extra headers for every call to the provider.
                    items:
                      description: Header is one HTTP request header.
                      properties:
                        name:
                          description: The header's name.
                          maxLength: 128
                          type: string
                          x-kubernetes-validations:
                          - message: write a header name of letters, digits and '-',
                              such as X-Tenant
                            rule: self.matches('^[A-Za-z0-9_.-]+$')
                          - message: 'this header lets HTTP clients resend a spent
                              token: remove it'
                            rule: '!(self.lowerAscii() in [''idempotency-key'', ''x-idempotency-key''])'
                          - message: 'the operator sets this header itself: remove
                              it'
                            rule: '!(self.lowerAscii() in [''host'', ''connection'',
                              ''content-length'', ''content-type'', ''transfer-encoding'',
                              ''accept-encoding'', ''upgrade'', ''expect'', ''te'',
                              ''trailer'', ''x-request-id''])'
                        value:
                          description: The value, if it is no secret.
                          maxLength: 4096
                          type: string
                        valueFrom:
                          description: The Secret key that holds the value.
                          properties:
                            key:
                              description: The key. The field that holds this reference
                                gives the default.
                              maxLength: 253
                              type: string
                            name:
                              description: The Secret's name.
                              maxLength: 253
                              type: string
                              x-kubernetes-validations:
                              - message: write a name in the same namespace, of lower-case
                                  letters, digits, '-' and '.', such as billing-token
                                rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                          required:
                          - name
                          type: object
                          x-kubernetes-validations:
                          - message: 'name the Secret''s key too, such as {name: gateway,
                              key: token}'
                            rule: has(self.key) && self.key != ''
                      required:
                      - name
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of value and valueFrom
                        rule: has(self.value) != has(self.valueFrom)
                    maxItems: 16
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  json:
                    description: An application's own JSON backend.
                    properties:
                      fields:
                        description: Where the values stand in requests and replies.
                        properties:
                          reply:
                            description: The fields of a reply.
                            properties:
                              accessToken:
                                description: The access token; accessToken if left
                                  out.
                                maxLength: 256
                                type: string
                                x-kubernetes-validations:
                                - message: write up to 8 names joined by dots, such
                                    as data.accessToken
                                  rule: self.matches('^[^. $]+([.][^. ]+){0,7}$')
                              expiresAt:
                                description: The access token's expiry, as a date
                                  or Unix time; expiresAt if left out.
                                maxLength: 256
                                type: string
                                x-kubernetes-validations:
                                - message: write up to 8 names joined by dots, such
                                    as data.accessToken
                                  rule: self.matches('^[^. $]+([.][^. ]+){0,7}$')
                              expiresIn:
                                description: The access token's life in seconds; expiresIn
                                  if left out.
                                maxLength: 256
                                type: string
                                x-kubernetes-validations:
                                - message: write up to 8 names joined by dots, such
                                    as data.accessToken
                                  rule: self.matches('^[^. $]+([.][^. ]+){0,7}$')
                              refreshToken:
                                description: The new refresh token; refreshToken if
                                  left out.
                                maxLength: 256
                                type: string
                                x-kubernetes-validations:
                                - message: write up to 8 names joined by dots, such
                                    as data.accessToken
                                  rule: self.matches('^[^. $]+([.][^. ]+){0,7}$')
                            type: object
                          request:
                            description: The fields of a request.
                            properties:
                              password:
                                description: The password; password if left out.
                                maxLength: 256
                                type: string
                                x-kubernetes-validations:
                                - message: write up to 8 names joined by dots, such
                                    as data.accessToken
                                  rule: self.matches('^[^. $]+([.][^. ]+){0,7}$')
                              refreshToken:
                                description: The refresh token; refreshToken if left
                                  out.
                                maxLength: 256
                                type: string
                                x-kubernetes-validations:
                                - message: write up to 8 names joined by dots, such
                                    as data.accessToken
                                  rule: self.matches('^[^. $]+([.][^. ]+){0,7}$')
                              username:
                                description: The user name; email if left out.
                                maxLength: 256
                                type: string
                                x-kubernetes-validations:
                                - message: write up to 8 names joined by dots, such
                                    as data.accessToken
                                  rule: self.matches('^[^. $]+([.][^. ]+){0,7}$')
                            type: object
                        type: object
                      loginURL:
                        description: Where the user name and password are posted.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole URL with no user name, space or fragment,
                            such as https://sso.example.com/token
                          rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                            && isURL(self)
                      logoutURL:
                        description: Where the refresh token is posted at a logout,
                          with the access token as the bearer.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole URL with no user name, space or fragment,
                            such as https://sso.example.com/token
                          rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                            && isURL(self)
                      refreshURL:
                        description: Where the refresh token is posted.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole URL with no user name, space or fragment,
                            such as https://sso.example.com/token
                          rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                            && isURL(self)
                    required:
                    - refreshURL
                    type: object
                  oauth2:
                    description: An OAuth 2 server, whose endpoints are given here.
                    properties:
                      authorizationURL:
                        description: The authorization endpoint, for `kubectl authsession
                          login`.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole URL with no user name, space or fragment,
                            such as https://sso.example.com/token
                          rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                            && isURL(self)
                      clientAuth:
                        description: |-
                          How the client authenticates. The default is Basic with a client secret, PrivateKeyJWT with a private
                          key, and None with neither.
                        enum:
                        - Basic
                        - Post
                        - PrivateKeyJWT
                        - None
                        type: string
                      clientID:
                        description: The client's ID at the provider.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      clientSecretRef:
                        description: The client secret. The key defaults to client_secret.
                        properties:
                          key:
                            description: The key. The field that holds this reference
                              gives the default.
                            maxLength: 253
                            type: string
                          name:
                            description: The Secret's name.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a name in the same namespace, of lower-case
                                letters, digits, '-' and '.', such as billing-token
                              rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                        required:
                        - name
                        type: object
                      deviceAuthorizationURL:
                        description: The device authorization endpoint, for `kubectl
                          authsession login --device`.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole URL with no user name, space or fragment,
                            such as https://sso.example.com/token
                          rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                            && isURL(self)
                      keyID:
                        description: The kid header of client assertions.
                        maxLength: 1024
                        type: string
                      params:
                        additionalProperties:
                          description: Text is a short free-form value.
                          maxLength: 4096
                          type: string
                        description: Extra parameters for every token request, such
                          as audience or resource. Put no secret here.
                        maxProperties: 32
                        type: object
                        x-kubernetes-validations:
                        - message: 'the operator sets the grant and the credentials
                            itself: remove that parameter, and use clientID, clientSecretRef
                            or login'
                          rule: '![''grant_type'', ''refresh_token'', ''client_id'',
                            ''client_secret'', ''client_assertion'', ''client_assertion_type'',
                            ''username'', ''password''].exists(name, name in self)'
                      privateKeyRef:
                        description: A PEM private key (RSA, EC or Ed25519) that signs
                          client assertions. The key defaults to private_key.
                        properties:
                          key:
                            description: The key. The field that holds this reference
                              gives the default.
                            maxLength: 253
                            type: string
                          name:
                            description: The Secret's name.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a name in the same namespace, of lower-case
                                letters, digits, '-' and '.', such as billing-token
                              rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                        required:
                        - name
                        type: object
                      requestFormat:
                        default: Form
                        description: 'How token requests are encoded: Form, as the
                          standard says, or JSON.'
                        enum:
                        - Form
                        - JSON
                        type: string
                      revocationURL:
                        description: The RFC 7009 revocation endpoint, for a logout
                          and for deletionPolicy Revoke.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole URL with no user name, space or fragment,
                            such as https://sso.example.com/token
                          rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                            && isURL(self)
                      scopes:
                        description: The scopes to ask for at a login. A refresh sends
                          none, unless params has a scope.
                        items:
                          maxLength: 1024
                          type: string
                        maxItems: 128
                        type: array
                        x-kubernetes-list-type: atomic
                      tokenURL:
                        description: The token endpoint.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole URL with no user name, space or fragment,
                            such as https://sso.example.com/token
                          rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                            && isURL(self)
                    required:
                    - clientID
                    - tokenURL
                    type: object
                    x-kubernetes-validations:
                    - message: set clientSecretRef or privateKeyRef, not both
                      rule: '!(has(self.clientSecretRef) && has(self.privateKeyRef))'
                    - message: 'clientSecretRef goes with clientAuth Basic or Post:
                        set both, or leave clientAuth out'
                      rule: '!has(self.clientAuth) || (self.clientAuth in [''Basic'',
                        ''Post'']) == has(self.clientSecretRef)'
                    - message: 'privateKeyRef goes with clientAuth PrivateKeyJWT:
                        set both, or leave clientAuth out'
                      rule: '!has(self.clientAuth) || (self.clientAuth == ''PrivateKeyJWT'')
                        == has(self.privateKeyRef)'
                  oidc:
                    description: An OpenID Connect provider, whose endpoints are discovered.
                    properties:
                      clientAuth:
                        description: |-
                          How the client authenticates. The default is Basic with a client secret, PrivateKeyJWT with a private
                          key, and None with neither.
                        enum:
                        - Basic
                        - Post
                        - PrivateKeyJWT
                        - None
                        type: string
                      clientID:
                        description: The client's ID at the provider.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      clientSecretRef:
                        description: The client secret. The key defaults to client_secret.
                        properties:
                          key:
                            description: The key. The field that holds this reference
                              gives the default.
                            maxLength: 253
                            type: string
                          name:
                            description: The Secret's name.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a name in the same namespace, of lower-case
                                letters, digits, '-' and '.', such as billing-token
                              rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                        required:
                        - name
                        type: object
                      issuer:
                        description: The issuer, or the URL of its discovery document.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole URL with no user name, space or fragment,
                            such as https://sso.example.com/token
                          rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                            && isURL(self)
                      keyID:
                        description: The kid header of client assertions.
                        maxLength: 1024
                        type: string
                      params:
                        additionalProperties:
                          description: Text is a short free-form value.
                          maxLength: 4096
                          type: string
                        description: Extra parameters for every token request, such
                          as audience or resource. Put no secret here.
                        maxProperties: 32
                        type: object
                        x-kubernetes-validations:
                        - message: 'the operator sets the grant and the credentials
                            itself: remove that parameter, and use clientID, clientSecretRef
                            or login'
                          rule: '![''grant_type'', ''refresh_token'', ''client_id'',
                            ''client_secret'', ''client_assertion'', ''client_assertion_type'',
                            ''username'', ''password''].exists(name, name in self)'
                      privateKeyRef:
                        description: A PEM private key (RSA, EC or Ed25519) that signs
                          client assertions. The key defaults to private_key.
                        properties:
                          key:
                            description: The key. The field that holds this reference
                              gives the default.
                            maxLength: 253
                            type: string
                          name:
                            description: The Secret's name.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a name in the same namespace, of lower-case
                                letters, digits, '-' and '.', such as billing-token
                              rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                        required:
                        - name
                        type: object
                      scopes:
                        description: The scopes to ask for at a login. A refresh sends
                          none, unless params has a scope.
                        items:
                          maxLength: 1024
                          type: string
                        maxItems: 128
                        type: array
                        x-kubernetes-list-type: atomic
                      trustedOrigins:
                        description: |-
                          Origins other than the issuer's on which discovered endpoints may be, such as
                          https://oauth2.googleapis.com.
                        items:
                          description: URL is an absolute HTTP or HTTPS address.
                          maxLength: 2048
                          type: string
                          x-kubernetes-validations:
                          - message: write a whole URL with no user name, space or
                              fragment, such as https://sso.example.com/token
                            rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                              && isURL(self)
                        maxItems: 16
                        type: array
                        x-kubernetes-list-type: atomic
                    required:
                    - clientID
                    - issuer
                    type: object
                    x-kubernetes-validations:
                    - message: set clientSecretRef or privateKeyRef, not both
                      rule: '!(has(self.clientSecretRef) && has(self.privateKeyRef))'
                    - message: 'clientSecretRef goes with clientAuth Basic or Post:
                        set both, or leave clientAuth out'
                      rule: '!has(self.clientAuth) || (self.clientAuth in [''Basic'',
                        ''Post'']) == has(self.clientSecretRef)'
                    - message: 'privateKeyRef goes with clientAuth PrivateKeyJWT:
                        set both, or leave clientAuth out'
                      rule: '!has(self.clientAuth) || (self.clientAuth == ''PrivateKeyJWT'')
                        == has(self.privateKeyRef)'
                  onUnknownOutcome:
                    description: |-
                      What to do when a refresh token was sent and no clear answer came. Retry sends it again. Hold never
                      does by itself, for backends that take a resend for theft. The default is Hold for json, else Retry.
                    enum:
                    - Retry
                    - Hold
                    type: string
                  supabase:
                    description: Supabase Auth.
                    properties:
                      apiKeyRef:
                        description: The project's publishable (anon) key, sent as
                          the apikey header. The key defaults to api_key.
                        properties:
                          key:
                            description: The key. The field that holds this reference
                              gives the default.
                            maxLength: 253
                            type: string
                          name:
                            description: The Secret's name.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write a name in the same namespace, of lower-case
                                letters, digits, '-' and '.', such as billing-token
                              rule: '!format.dns1123Subdomain().validate(self).hasValue()'
                        required:
                        - name
                        type: object
                      authPath:
                        default: /auth/v1
                        description: Where Auth is served under the URL. It is not
                          added twice. Write / for a bare Auth server.
                        maxLength: 256
                        type: string
                        x-kubernetes-validations:
                        - message: write a path that starts with /, such as /auth/v1
                          rule: self.matches('^/[A-Za-z0-9/._~-]*$')
                      url:
                        description: The project's URL, such as https://abcdefgh.supabase.co.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole URL with no user name, space or fragment,
                            such as https://sso.example.com/token
                          rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$')
                            && isURL(self)
                    required:
                    - url
                    type: object
                  timeout:
                    default: 5s
                    description: |-
                      How long a call may go unanswered before it counts as failed. Where hanging up could lose the
                      session, the operator reports the failure and keeps listening. No call lasts over 25s.
                    maxLength: 32
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: write a timeout above 0s, such as 10s
                      rule: type(self) != string || duration(self) > duration('0s')
                    - message: write a duration with the unit s, m or h and no sign,
                        such as 90s, 5m or 24h
                      rule: type(self) == string && self.matches('^([0-9]{1,5}([.][0-9]{1,3})?(ms|s|m|h)){1,4}$')
                type: object
                x-kubernetes-validations:
                - message: set exactly one of supabase, oidc, oauth2 and json
                  rule: '[has(self.supabase), has(self.oidc), has(self.oauth2), has(self.json)].filter(set,
                    set).size() == 1'
                - message: 'http:// would send tokens unencrypted: use https://, or
                    set provider.allowHTTP: true'
                  rule: self.?allowHTTP.orValue(false) || ![self.?supabase.url, self.?oidc.issuer,
                    self.?oauth2.tokenURL, self.?oauth2.authorizationURL, self.?oauth2.deviceAuthorizationURL,
                    self.?oauth2.revocationURL, self.?json.refreshURL, self.?json.loginURL,
                    self.?json.logoutURL].exists(u, u.hasValue() && u.value().startsWith('http:'))
              refreshWindow:
                default: 5m
                description: |-
                  How early to refresh, as a duration such as 90s or 5m. The refresh is at expiry - refreshWindow - 30s.
                  A token too short-lived for that is refreshed at half its life.
                maxLength: 32
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: write a duration with the unit s, m or h and no sign, such
                    as 90s, 5m or 24h
                  rule: type(self) == string && self.matches('^([0-9]{1,5}([.][0-9]{1,3})?(ms|s|m|h)){1,4}$')
              secretName:
                description: |-
                  The Secret that workloads mount. The operator creates it, with the keys access_token, token_type,
                  expires_at and, if the provider gives one, id_token. It never holds the refresh token. Immutable.
                maxLength: 253
                type: string
                x-kubernetes-validations:
                - message: 'secretName is immutable: delete the AuthSession and apply
                    it again; deletionPolicy Retain keeps the session'
                  rule: self == oldSelf
                - message: write a name in the same namespace, of lower-case letters,
                    digits, '-' and '.', such as billing-token
                  rule: '!format.dns1123Subdomain().validate(self).hasValue()'
              secretTemplate:
                description: The type, metadata and extra keys of the token Secret.
                properties:
                  annotations:
                    additionalProperties:
                      description: Text is a short free-form value.
                      maxLength: 4096
                      type: string
                    description: Annotations to put on the Secret. Those that others
                      put there are kept.
                    maxProperties: 64
                    type: object
                  data:
                    additionalProperties:
                      description: Template is a Go text/template.
                      maxLength: 16384
                      type: string
                    description: |-
                      Extra keys, each a Go template over .AccessToken, .IDToken, .TokenType and .ExpiresAt, with the
                      functions b64enc, toJson and urlquery. range and template are not available.
                    maxProperties: 32
                    type: object
                    x-kubernetes-validations:
                    - message: 'access_token, token_type, expires_at and id_token
                        are the operator''s own keys: choose another name'
                      rule: '![''access_token'', ''token_type'', ''expires_at'', ''id_token''].exists(key,
                        key in self)'
                  labels:
                    additionalProperties:
                      description: Text is a short free-form value.
                      maxLength: 4096
                      type: string
                    description: Labels to put on the Secret. Those that others put
                      there are kept.
                    maxProperties: 64
                    type: object
                  type:
                    description: The Secret's type; Opaque if left out. Immutable.
                    enum:
                    - Opaque
                    - kubernetes.io/basic-auth
                    - kubernetes.io/dockerconfigjson
                    type: string
                type: object
                x-kubernetes-validations:
                - message: this type needs a template for the key .dockerconfigjson
                    in data
                  rule: '!has(self.type) || self.type != ''kubernetes.io/dockerconfigjson''
                    || (has(self.data) && ''.dockerconfigjson'' in self.data)'
                - message: this type needs a template for the key username or password
                    in data
                  rule: '!has(self.type) || self.type != ''kubernetes.io/basic-auth''
                    || (has(self.data) && (''username'' in self.data || ''password''
                    in self.data))'
              suspend:
                description: Stops all provider calls and Secret changes. The status
                  stays true, and requests wait.
                type: boolean
            required:
            - provider
            - secretName
            type: object
            x-kubernetes-validations:
            - message: 'login.clientCredentials needs provider.oidc or provider.oauth2:
                use login.password or login.import here'
              rule: '!has(self.login) || !has(self.login.clientCredentials) || has(self.provider.oidc)
                || has(self.provider.oauth2)'
            - message: 'login.password needs somewhere to log in: set provider.json.loginURL'
              rule: '!has(self.login) || !has(self.login.password) || !has(self.provider.json)
                || has(self.provider.json.loginURL)'
            - message: 'secretTemplate.type is immutable: delete the AuthSession and
                apply it again; deletionPolicy Retain keeps the session'
              rule: '(has(self.secretTemplate) && has(self.secretTemplate.type) ?
                self.secretTemplate.type : ''Opaque'') == (has(oldSelf.secretTemplate)
                && has(oldSelf.secretTemplate.type) ? oldSelf.secretTemplate.type
                : ''Opaque'')'
          status:
            default: {}
            description: How the session is doing. It holds no credential.
            properties:
              conditions:
                description: |-
                  Ready is true exactly while the token Secret holds an unexpired access token. The other conditions
                  are present only while they apply.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: |-
                        lastTransitionTime is the last time the condition transitioned from one status to another.
                        This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: |-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      maxLength: 32768
                      type: string
                    observedGeneration:
                      description: |-
                        observedGeneration represents the .metadata.generation that the condition was set based upon.
                        For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date
                        with respect to the current state of the instance.
                      format: int64
                      minimum: 0
                      type: integer
                    reason:
                      description: |-
                        reason contains a programmatic identifier indicating the reason for the condition's last transition.
                        Producers of specific condition types may define expected values and meanings for this field,
                        and whether the values are considered a guaranteed API.
                        The value should be a CamelCase string.
                        This field may not be empty.
                      maxLength: 1024
                      minLength: 1
                      pattern: ^[A-Za-z]([A-Za-z0-9_,:]*[A-Za-z0-9_])?$
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      enum:
                      - "True"
                      - "False"
                      - Unknown
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      maxLength: 316
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?(([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9])$
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                maxItems: 16
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              expiresAt:
                description: When the access token expires.
                format: date-time
                type: string
              heldExchange:
                description: |-
                  The ID of an exchange whose outcome is unknown, under the policy Hold. To send the token once more,
                  set the annotation authsession.io/resend-requested to it.
                maxLength: 256
                type: string
              lastHandledLogoutRequest:
                description: The last value of the annotation authsession.io/logout-requested
                  that was handled.
                maxLength: 256
                type: string
              lastHandledRefreshRequest:
                description: The last value of the annotation authsession.io/refresh-requested
                  that was handled.
                maxLength: 256
                type: string
              lastRefreshTime:
                description: When the provider last issued a token to the operator.
                format: date-time
                type: string
              nextRefreshTime:
                description: When the operator will next call the provider.
                format: date-time
                type: string
              observedGeneration:
                default: -1
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              phase:
                description: The session's state in one word.
                enum:
                - Pending
                - Active
                - Degraded
                - Expired
                - LoginRequired
                - Suspended
                type: string
              revision:
                description: Rises with each new or cleared access token.
                format: int64
                type: integer
            type: object
        required:
        - spec
        type: object
        x-kubernetes-validations:
        - message: 'the name has 63 characters at most, because it labels the Secrets:
            choose a shorter one'
          rule: size(self.metadata.name) <= 63
        - message: 'the operator keeps that Secret name for itself: choose another
            secretName, such as <name>-token'
          rule: self.spec.secretName != self.metadata.name + '-authsession' && self.spec.secretName
            != self.metadata.name + '-authsession-login'
    served: true
    storage: true
    subresources:
      status: {}
