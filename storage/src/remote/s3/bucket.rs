//! One bucket: where it is, how its requests are signed, and what its refusals mean.

use std::io::ErrorKind;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use http::header::IF_MATCH;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use object_store::RetryConfig;
use object_store::aws::{AmazonS3, AmazonS3Builder, AwsAuthorizer, AwsCredential};
use object_store::client::HttpRequestBody;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Url;
use spilljoin_platform::lock;
use spilljoin_types::excerpt;

use super::connector::Connector;
use super::settings::{Choice, Credentials};
use crate::remote::client::Client;
use crate::remote::fault::{Fault, Refusal};
use crate::remote::http::{Answer, PATIENCE};
use crate::remote::object::Server;
use crate::remote::retry::Retries;

const USUAL_REGION: &str = "us-east-1";
/// What a signature needs escaped in a key.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');
/// A metadata service answers at once, and a machine without one may never answer.
const METADATA_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Bucket {
    pub name: String,
    pub client: Arc<Client>,
    pub retries: Retries,
    choice: Choice,
    /// It changes if no region was given, and the server names one.
    place: Mutex<Arc<Place>>,
}

/// The bucket in one region.
pub(super) struct Place {
    pub s3: AmazonS3,
    region: String,
    url: String,
    is_anonymous: bool,
}

impl std::fmt::Debug for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.url)
    }
}

/// A request that `object_store` has no call for.
pub(super) struct SignedRequest {
    pub url: Url,
    pub headers: HeaderMap,
}

pub(super) fn escaped(key: &str) -> impl std::fmt::Display {
    utf8_percent_encode(key, ESCAPED)
}

impl Bucket {
    pub fn new(client: Arc<Client>, name: &str, choice: Choice) -> Result<Self, Fault> {
        let place = Place::new(&client, name, &choice, choice.region.as_deref().unwrap_or(USUAL_REGION))?;
        Ok(Self { name: name.into(), retries: client.retries(), client, choice, place: Mutex::new(place) })
    }

    fn place(&self) -> Arc<Place> {
        Arc::clone(&lock(&self.place))
    }

    /// Whether TLS keeps the bytes of a request from being changed.
    pub fn is_encrypted(&self) -> bool {
        self.place().url.starts_with("https:")
    }

    /// Makes attempts at a request until one succeeds or no other would.
    pub async fn request<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        attempt: impl Fn(Arc<Place>) -> F,
    ) -> Result<T, Fault> {
        self.retried(|| self.attempt(&attempt)).await
    }

    /// The same, for attempts that find the bucket's region by themselves.
    pub async fn retried<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        attempt: impl Fn() -> F,
    ) -> Result<T, Fault> {
        self.retries.run(attempt).await.map_err(|fault| self.explain(fault))
    }

    /// Makes one attempt, and repeats it in the bucket's own region if none was given.
    pub async fn attempt<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        attempt: impl Fn(Arc<Place>) -> F,
    ) -> Result<T, Fault> {
        let place = self.place();
        self.check_credentials(&place).await?;
        let result = attempt(Arc::clone(&place)).await;
        if let Err(Fault::Refused(refusal)) = &result
            && self.choice.region.is_none()
            && let Some(region) = other_region(refusal, &place.region)
        {
            let moved = Place::new(&self.client, &self.name, &self.choice, region)?;
            *lock(&self.place) = Arc::clone(&moved);
            return attempt(moved).await;
        }
        result
    }

    /// Gets a role's keys apart from any request, so that a failure is not put down to the bucket. They are then
    /// kept until they expire.
    async fn check_credentials(&self, place: &Place) -> Result<(), Fault> {
        let (source, patience) = match self.choice.credentials {
            Credentials::Anonymous | Credentials::Keys(..) => return Ok(()),
            Credentials::WebIdentity(_) => ("the token in AWS_WEB_IDENTITY_TOKEN_FILE", PATIENCE.get()),
            Credentials::Instance(_) => ("this machine's metadata service", METADATA_PATIENCE),
        };
        let get = || PATIENCE.scope(patience, async { Ok(place.s3.credentials().get_credential().await?) });
        let keys = self.retries.afresh().run(get).await;
        keys.map(drop).map_err(|fault| Fault::lasting(format!("{source} gave no credentials: {fault}")))
    }

    fn signer(&self) -> &str {
        match &self.choice.credentials {
            Credentials::Anonymous => "a request without credentials (--anonymous)",
            Credentials::Keys(_, source) => source,
            Credentials::WebIdentity(_) => "the role in AWS_ROLE_ARN",
            Credentials::Instance(_) => "this machine's role",
        }
    }

    /// A server's own words, on one line and without any key that they repeat.
    fn quote(&self, message: &str) -> String {
        let mut message = message.split_whitespace().collect::<Vec<_>>().join(" ");
        if let Credentials::Keys(keys, _) = &self.choice.credentials {
            for key in [&keys.id, &keys.secret].into_iter().chain(&keys.token) {
                message = message.replace(&key.0, "…");
            }
        }
        excerpt(message.replace(char::is_control, "").as_bytes())
    }
}

/// The bucket's region, if the refusal is for asking in another.
fn other_region<'a>(refusal: &'a Refusal, asked: &str) -> Option<&'a str> {
    let may_be_misplaced = refusal.status.is_redirection() || refusal.status == StatusCode::BAD_REQUEST;
    refusal.region.as_deref().filter(|&region| may_be_misplaced && region != asked)
}

#[async_trait]
impl Server for Bucket {
    fn client(&self) -> &Arc<Client> {
        &self.client
    }

    fn retries(&self) -> &Retries {
        &self.retries
    }

    async fn get(&self, key: &str, mut headers: HeaderMap, tag: &str) -> Result<Answer, Fault> {
        if let (false, Ok(tag)) = (tag.is_empty(), HeaderValue::try_from(format!("\"{tag}\""))) {
            headers.insert(IF_MATCH, tag);
        }
        let headers = &headers;
        let attempt = |place: Arc<Place>| async move {
            let SignedRequest { url, headers } =
                place.sign(Method::GET, key, &[], headers.clone(), None).await?;
            self.client.http.send(Method::GET, url, headers, None).await?.accepted().await
        };
        self.attempt(attempt).await
    }

    fn explain(&self, fault: Fault) -> Fault {
        const KEY_CODES: [&str; 5] =
            ["InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidToken", "InvalidTokenId", "ExpiredToken"];
        let Fault::Refused(refusal) = &fault else { return fault };
        let Refusal { status, code, message, .. } = refusal;
        let place = self.place();
        let (name, signer, asked) = (&self.name, self.signer(), &place.region);
        if let Some(region) = other_region(refusal, asked) {
            return Fault::lasting(format!(
                "the bucket {name:?} is in the region {region}, not {asked}; set AWS_REGION={region}"
            ));
        }
        let (kind, text) = match (*status, code.as_str()) {
            (_, "NoSuchBucket") => {
                let server = self.choice.endpoint.as_deref().unwrap_or("AWS");
                (
                    ErrorKind::Other,
                    format!("there is no bucket {name:?} at {server}; check its name, and AWS_ENDPOINT_URL"),
                )
            }
            (_, "PermanentRedirect" | "AuthorizationHeaderMalformed") => (
                ErrorKind::Other,
                format!("the bucket {name:?} is not in the region {asked}; set AWS_REGION to its own"),
            ),
            (_, code) if KEY_CODES.contains(&code) => (
                ErrorKind::Other,
                format!("the server refused {signer} ({code}); check or renew the credentials"),
            ),
            (_, "RequestTimeTooSkewed") => {
                (ErrorKind::Other, "this machine's clock is too far from the server's; set it".into())
            }
            (StatusCode::FORBIDDEN, "AccessDenied" | "") => (
                ErrorKind::PermissionDenied,
                format!("access is denied to {signer}; check the bucket's policy, or use other credentials"),
            ),
            (StatusCode::NOT_FOUND, "NoSuchKey" | "") => {
                (ErrorKind::NotFound, "there is no such object; check the path".into())
            }
            (StatusCode::PRECONDITION_FAILED, _) => (ErrorKind::AlreadyExists, "it exists already".into()),
            _ if message.is_empty() => return fault,
            _ => (fault.kind(), format!("{refusal}: {}", self.quote(message))),
        };
        Fault::Lasting(kind, text)
    }
}

impl Place {
    fn new(client: &Client, bucket: &str, choice: &Choice, region: &str) -> Result<Arc<Self>, Fault> {
        let url = bucket_url(bucket, choice, region)?;
        let builder = AmazonS3Builder::new()
            .with_bucket_name(bucket)
            .with_region(region)
            // The URL names the bucket already, in one way or the other.
            .with_endpoint(&url)
            .with_virtual_hosted_style_request(true)
            // Not every server can delete many objects in one request.
            .with_disable_bulk_delete(true)
            .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
            .with_http_connector(Connector(Arc::clone(&client.http)));
        let fixed = |key_id: &str, secret_key: &str, token| {
            let keys = AwsCredential { key_id: key_id.into(), secret_key: secret_key.into(), token };
            Arc::new(object_store::StaticCredentialProvider::new(keys))
        };
        let builder = match &choice.credentials {
            // With keys of any kind, no other source of them is set up.
            Credentials::Anonymous => builder.with_skip_signature(true).with_credentials(fixed("", "", None)),
            Credentials::Keys(keys, _) => builder.with_credentials(fixed(
                &keys.id.0,
                &keys.secret.0,
                keys.token.clone().map(|token| token.0),
            )),
            Credentials::WebIdentity(config) | Credentials::Instance(config) => {
                config.iter().fold(builder, |builder, (key, value)| builder.with_config(*key, value))
            }
        };
        let is_anonymous = choice.credentials == Credentials::Anonymous;
        Ok(Arc::new(Self { s3: builder.build()?, region: region.into(), url, is_anonymous }))
    }

    /// `digest` is the SHA-256 of a body that the signature is to cover.
    pub async fn sign(
        &self,
        method: Method,
        key: &str,
        query: &[(&str, &str)],
        headers: HeaderMap,
        digest: Option<&[u8]>,
    ) -> Result<SignedRequest, Fault> {
        let invalid =
            |cause: &dyn std::fmt::Display| Fault::lasting(format!("it makes no valid URL: {cause}"));
        let mut url =
            Url::parse(&format!("{}/{}", self.url, escaped(key))).map_err(|error| invalid(&error))?;
        for (name, value) in query {
            url.query_pairs_mut().append_pair(name, value);
        }
        let mut request = http::Request::new(HttpRequestBody::empty());
        *request.method_mut() = method;
        *request.uri_mut() = url.as_str().parse().map_err(|error| invalid(&error))?;
        *request.headers_mut() = headers;
        if !self.is_anonymous {
            let keys = self.s3.credentials().get_credential().await?;
            let authorizer =
                AwsAuthorizer::new(&keys, "s3", &self.region).with_sign_payload(digest.is_some());
            authorizer.try_authorize(&mut request, digest)?;
        }
        Ok(SignedRequest { url, headers: request.into_parts().0.headers })
    }
}

/// The URL that a key is appended to, without the slash between them.
fn bucket_url(bucket: &str, choice: &Choice, region: &str) -> Result<String, Fault> {
    if !region.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)) {
        return Err(Fault::lasting(format!(
            "{region:?} is no region's name; set AWS_REGION to one such as {USUAL_REGION}"
        )));
    }
    let suffix = if region.starts_with("cn-") { ".cn" } else { "" };
    let aws = format!("https://s3.{region}.amazonaws.com{suffix}");
    let endpoint = Url::parse(choice.endpoint.as_deref().unwrap_or(&aws)).ok();
    let is_plain = |url: &Url| url.username().is_empty() && url.password().is_none() && url.query().is_none();
    let endpoint = endpoint.filter(|url| ["http", "https"].contains(&url.scheme()) && is_plain(url));
    let endpoint = endpoint.ok_or_else(|| {
        Fault::lasting("AWS_ENDPOINT_URL must have the form https://HOST or https://HOST:PORT")
    })?;
    if endpoint.scheme() == "http" && !choice.allows_http {
        return Err(Fault::lasting(format!(
            "the endpoint {endpoint} is plain HTTP; set AWS_ALLOW_HTTP=true to allow that"
        )));
    }
    // AWS's certificates cover no name with a further dot, and a host's name has no case.
    let suits_a_host = bucket.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-');
    let endpoint = endpoint.as_str().trim_end_matches('/');
    let url = match choice.is_virtual_hosted.unwrap_or(choice.endpoint.is_none() && suits_a_host) {
        // `object_store`'s own users put the bucket into such an endpoint.
        true if endpoint.contains(&format!("://{bucket}.")) && choice.endpoint.is_some() => endpoint.into(),
        true => endpoint.replacen("://", &format!("://{bucket}."), 1),
        false => format!("{endpoint}/{bucket}"),
    };
    Url::parse(&url).map_err(|error| Fault::lasting(format!("{url} is no valid URL: {error}")))?;
    Ok(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_is_in_the_host_name_at_aws_and_in_the_path_elsewhere() {
        let url = |bucket, endpoint: Option<&str>, is_virtual_hosted| {
            let endpoint = endpoint.map(Into::into);
            let choice = Choice {
                credentials: Credentials::Anonymous,
                region: None,
                endpoint,
                allows_http: false,
                is_virtual_hosted,
            };
            bucket_url(bucket, &choice, "eu-west-1").unwrap_or_else(|fault| fault.to_string())
        };
        assert_eq!(url("b", None, None), "https://b.s3.eu-west-1.amazonaws.com");
        assert_eq!(url("a.b", None, None), "https://s3.eu-west-1.amazonaws.com/a.b");
        assert_eq!(url("b", Some("https://h.invalid:9/"), None), "https://h.invalid:9/b");
        assert_eq!(url("b", Some("https://h.invalid"), Some(true)), "https://b.h.invalid");
        assert_eq!(url("b", Some("https://b.h.invalid"), Some(true)), "https://b.h.invalid");
        assert!(url("b", Some("http://h.invalid"), None).contains("AWS_ALLOW_HTTP=true"));
        for endpoint in ["h.invalid:9", "https://me:word@h.invalid"] {
            assert!(url("b", Some(endpoint), None).starts_with("AWS_ENDPOINT_URL must"));
        }
    }
}
