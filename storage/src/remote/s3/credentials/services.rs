//! Sends the requests of `reqsign` to STS, SSO and metadata services, with the retries that all requests have.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{Request, Response};
use reqsign::HttpSend;
use reqsign::hash::hex_sha256;
use reqwest::Url;
use spilljoin_platform::lock;

use super::{CONTENT_SHA256, sign};
use crate::Settings;
use crate::access::Keys;
use crate::remote::client::Client;
use crate::remote::fault::{Fault, one_line};
use crate::remote::http::PATIENCE;
use crate::remote::s3::settings::Environment;

/// A metadata service answers at once, and a machine without one may never answer.
const METADATA_PATIENCE: Duration = Duration::from_secs(1);
/// How the host names of AWS's services start, and the services' names in settings.
const SERVICES: [(&str, &str); 3] = [("sts.", "sts"), ("portal.sso.", "sso"), ("oidc.", "sso_oidc")];

#[derive(Clone, Debug)]
pub(super) struct Services {
    client: Arc<Client>,
    /// The start of a host's name, and the endpoint that the user has put in that host's place.
    endpoints: Vec<(&'static str, String)>,
    allows_http: bool,
    is_metadata: bool,
    /// The keys and the region with which a request for a role is signed.
    signer: Option<(Keys, String)>,
    /// Why the last request failed. `reqsign` would report that without its cause.
    failure: Arc<Mutex<Option<Fault>>>,
}

impl Services {
    pub fn new(client: &Arc<Client>, environment: &Environment, settings: &Settings) -> Self {
        let endpoint = |(host, service)| Some((host, environment.service_endpoint(service)?));
        Self {
            client: Arc::clone(client),
            endpoints: SERVICES.into_iter().filter_map(endpoint).collect(),
            allows_http: settings.allows_http == Some(true),
            is_metadata: false,
            signer: None,
            failure: Arc::default(),
        }
    }

    pub fn for_metadata(self) -> Self {
        Self { is_metadata: true, endpoints: Vec::new(), ..self }
    }

    pub fn signing_with(self, keys: Keys, region: &str) -> Self {
        Self { signer: Some((keys, region.into())), ..self }
    }

    pub fn failure(&self) -> Option<Fault> {
        lock(&self.failure).clone()
    }

    async fn send(&self, request: Request<Bytes>) -> Result<Response<Bytes>, Fault> {
        let request = self.redirected(request).await?;
        let url = Url::parse(&request.uri().to_string()).map_err(invalid)?;
        if url.scheme() != "https" && !self.allows_http && !self.is_metadata {
            return Err(Fault::lasting("the endpoint is plain HTTP; set AWS_ALLOW_HTTP=true to allow that"));
        }
        let exchange = || async {
            let (method, headers) = (request.method().clone(), request.headers().clone());
            let body = Some(request.body().clone()).filter(|body| !body.is_empty());
            let mut answer =
                self.client.http.send(method, url.clone(), headers, body).await?.accepted().await?;
            Ok(Response::new(answer.body().await?.into()))
        };
        let attempt = || async {
            PATIENCE
                .scope(if self.is_metadata { METADATA_PATIENCE } else { PATIENCE.get() }, exchange())
                .await
        };
        self.client.retries().run(attempt).await.map_err(|fault| match &fault {
            // The words that go with other codes may repeat a token.
            Fault::Refused(refusal) if refusal.code == "AccessDenied" && !refusal.message.is_empty() => {
                Fault::lasting(format!("{refusal}: {}", one_line(&refusal.message)))
            }
            _ => fault,
        })
    }

    /// The request for the endpoint that takes the place of AWS's, if one does.
    async fn redirected(&self, mut request: Request<Bytes>) -> Result<Request<Bytes>, Fault> {
        let host = request.uri().host().unwrap_or_default();
        let Some((_, endpoint)) = self.endpoints.iter().find(|(start, _)| host.starts_with(start)) else {
            return Ok(request);
        };
        let endpoint = endpoint.trim_end_matches('/');
        let Some((keys, region)) = &self.signer else {
            let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
            *request.uri_mut() = format!("{endpoint}{target}").parse().map_err(invalid)?;
            return Ok(request);
        };
        // A signature covers the host, so it is made anew. The query goes as a form, since MinIO takes only that.
        let form = request.uri().query().map_or(request.body().clone(), |query| query.to_owned().into());
        let request = Request::post(format!("{endpoint}/"))
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header(CONTENT_SHA256, hex_sha256(&form));
        let (mut head, form) = request.body(form).map_err(invalid)?.into_parts();
        sign(&mut head, keys, "sts", region).await?;
        Ok(Request::from_parts(head, form))
    }
}

fn invalid(cause: impl std::fmt::Display) -> Fault {
    Fault::lasting(format!("the endpoint is no valid URL: {cause}"))
}

impl HttpSend for Services {
    async fn http_send(&self, request: Request<Bytes>) -> reqsign::Result<Response<Bytes>> {
        let response = self.send(request).await;
        *lock(&self.failure) = response.as_ref().err().cloned();
        response.map_err(|fault| reqsign::Error::unexpected(fault.to_string()))
    }
}
