//! Has `object_store` send its requests as all others are sent, and get its failures back as faults.

use std::sync::Arc;

use async_trait::async_trait;
use http::{HeaderMap, Method, StatusCode};
use http_body_util::BodyExt;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use reqwest::Url;

use crate::remote::fault::{Fault, Refusal, causes, root_cause};
use crate::remote::http::Http;

#[derive(Clone, Debug)]
pub(super) struct Connector(pub Arc<Http>);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for Connector {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        // `object_store` repeats no request that fails with this kind, and leaves that to `Retries`.
        self.exchange(request).await.map_err(|fault| HttpError::new(HttpErrorKind::Unknown, fault))
    }
}

impl Connector {
    async fn exchange(&self, request: HttpRequest) -> Result<HttpResponse, Fault> {
        let invalid = |cause: String| Fault::lasting(format!("cannot make a request: {cause}"));
        let (head, body) = request.into_parts();
        let url = Url::parse(&head.uri.to_string()).map_err(|error| invalid(error.to_string()))?;
        let body = body.collect().await.map_err(|error| invalid(root_cause(&error)))?.to_bytes();
        let body = [Method::PUT, Method::POST].contains(&head.method).then_some(body);
        let mut answer = self.0.send(head.method, url, head.headers, body).await?.accepted().await?;
        let body = answer.body().await?;
        check_body(answer.status(), answer.headers(), &body)?;
        let mut response = HttpResponse::new(body.into());
        *response.status_mut() = answer.status();
        *response.headers_mut() = answer.headers().clone();
        Ok(response)
    }
}

/// S3 answers a slow request with a status of success at once, and may then send an error as the body.
pub(super) fn check_body(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Result<(), Fault> {
    let root = body.split(|&byte| byte == b'<').skip(1).find(|tag| !tag.starts_with(b"?"));
    if root.is_some_and(|tag| tag.starts_with(b"Error>")) {
        Err(Fault::Refused(Refusal::new(status, headers, body)))
    } else {
        Ok(())
    }
}

impl From<object_store::Error> for Fault {
    fn from(error: object_store::Error) -> Self {
        match (causes(&error).find_map(|cause| cause.downcast_ref::<Fault>()), &error) {
            (Some(fault), _) => fault.clone(),
            (None, object_store::Error::InvalidPath { source }) => source.into(),
            (None, _) => Fault::Garbled(root_cause(&error)),
        }
    }
}

impl From<&object_store::path::Error> for Fault {
    fn from(error: &object_store::path::Error) -> Self {
        Fault::lasting(format!(
            "a key may have no control character, and no part that is empty, `.` or `..` ({error})"
        ))
    }
}
