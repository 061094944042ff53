//! One bucket: where it is, and how a request is sent to it.

use std::fmt::Display;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, CONTENT_LENGTH};
use http::{HeaderValue, Method, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqsign::hash::hex_sha256;
use reqwest::Url;
use spilljoin_platform::lock;

use super::credentials::{CONTENT_SHA256, Keyring, USUAL_REGION, sign};
use super::xml;
use crate::Settings;
use crate::remote::buffers::Buffer;
use crate::remote::client::Client;
use crate::remote::fault::{Fault, Refusal};
use crate::remote::http::Answer;
use crate::remote::object::{Server, byte_range, extent_of, is_partial};
use crate::remote::retry::Retries;

/// What a signature needs escaped in a query, and in a key.
const ESCAPED_IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const ESCAPED_IN_KEY: &AsciiSet = &ESCAPED_IN_QUERY.remove(b'/');

#[derive(Debug)]
pub(super) struct Bucket {
    pub name: String,
    pub client: Arc<Client>,
    pub retries: Retries,
    pub settings: Settings,
    pub keyring: Arc<Keyring>,
    /// It starts in the region of the settings, and moves to the one that the server names.
    place: Mutex<Arc<Place>>,
    /// Whether the server has been seen to unpack an object that is stored with `Content-Encoding: gzip`.
    unpacks_gzip: AtomicBool,
}

/// The bucket in one region.
#[derive(Debug)]
pub(super) struct Place {
    pub region: String,
    url: String,
}

/// A request before it is signed. It can be sent any number of times.
pub(super) struct Request<'a> {
    method: Method,
    key: &'a str,
    /// Each `name=value`, escaped.
    query: Vec<String>,
    headers: Vec<(&'static str, String)>,
    body: Body,
    accepts_gzip: bool,
}

pub(super) enum Body {
    Small(Bytes),
    /// Without its digest, the signature does not cover it.
    Part {
        bytes: Arc<Buffer>,
        sha256: Option<String>,
    },
}

pub(super) fn escaped(key: &str) -> impl Display {
    utf8_percent_encode(key, ESCAPED_IN_KEY)
}

/// Whether a URL can name a key. A part that is `.` or `..` would be resolved, which leads to another object.
pub(super) fn is_addressable(key: &str) -> bool {
    !key.split('/').any(|part| part == "." || part == "..")
}

/// The bucket's region, if the refusal is for asking in another.
pub(super) fn other_region<'a>(refusal: &'a Refusal, asked: &str) -> Option<&'a str> {
    let may_be_misplaced = refusal.status.is_redirection() || refusal.status == StatusCode::BAD_REQUEST;
    refusal.region.as_deref().filter(|&region| may_be_misplaced && region != asked)
}

impl<'a> Request<'a> {
    /// An empty key stands for the bucket itself.
    pub fn new(method: Method, key: &'a str) -> Self {
        let body = Body::Small(Bytes::new());
        Self { method, key, query: Vec::new(), headers: Vec::new(), body, accepts_gzip: false }
    }

    pub fn query(mut self, name: &str, value: impl Display) -> Self {
        self.query.push(format!("{name}={}", utf8_percent_encode(&value.to_string(), ESCAPED_IN_QUERY)));
        self
    }

    pub fn header(mut self, name: &'static str, value: impl Display) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn body(self, body: Body) -> Self {
        Self { body, ..self }
    }

    /// The request's URL and headers, unsigned.
    fn head(&self, place: &Place) -> Result<http::request::Parts, Fault> {
        if !is_addressable(self.key) {
            return Err(Fault::lasting(
                "a key with a part that is `.` or `..` is not supported; rename the object",
            ));
        }
        let mark = if self.query.is_empty() { "" } else { "?" };
        let url = format!("{}/{}{mark}{}", place.url, escaped(self.key), self.query.join("&"));
        let sha256 = match &self.body {
            Body::Small(bytes) => hex_sha256(bytes),
            Body::Part { sha256, .. } => sha256.clone().unwrap_or_else(|| "UNSIGNED-PAYLOAD".into()),
        };
        let head = http::Request::builder().method(&self.method).uri(url).header(CONTENT_SHA256, sha256);
        let head = self.headers.iter().fold(head, |head, (name, value)| head.header(*name, value));
        Ok(head.body(()).map_err(invalid_request)?.into_parts().0)
    }
}

fn invalid_request(cause: impl Display) -> Fault {
    Fault::lasting(format!("cannot make a request: {cause}"))
}

impl Bucket {
    pub fn new(
        client: Arc<Client>,
        name: &str,
        settings: Settings,
        keyring: Arc<Keyring>,
    ) -> Result<Self, Fault> {
        let place = Place::new(name, &settings, settings.region.as_deref().unwrap_or(USUAL_REGION))?;
        let (retries, place) = (client.retries(), Mutex::new(place));
        Ok(Self { name: name.into(), client, retries, settings, keyring, place, unpacks_gzip: false.into() })
    }

    pub fn place(&self) -> Arc<Place> {
        Arc::clone(&lock(&self.place))
    }

    /// Whether TLS keeps the bytes of a request from being changed.
    pub fn is_encrypted(&self) -> bool {
        self.place().url.starts_with("https:")
    }

    /// Makes attempts until one succeeds or no other would.
    pub async fn retried<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        attempt: impl Fn() -> F,
    ) -> Result<T, Fault> {
        self.retries.run(attempt).await.map_err(|fault| self.explain_fault(fault))
    }

    /// Makes one attempt at a request whose answer is no object, and gives the answer with its body.
    pub async fn exchange(&self, request: &Request<'_>) -> Result<(Answer, Vec<u8>), Fault> {
        let mut answer = self.send(request).await?;
        let body = answer.body().await?;
        xml::check_for_error(&answer, &body)?;
        Ok((answer, body))
    }

    /// Makes one attempt, and repeats it in the bucket's own region if that is another.
    async fn send(&self, request: &Request<'_>) -> Result<Answer, Fault> {
        let place = self.place();
        let result = self.send_to(&place, request).await;
        if let Err(Fault::Refused(refusal)) = &result
            && let Some(region) = other_region(refusal, &place.region)
        {
            let moved = Place::new(&self.name, &self.settings, region)?;
            *lock(&self.place) = Arc::clone(&moved);
            return self.send_to(&moved, request).await;
        }
        result
    }

    async fn send_to(&self, place: &Place, request: &Request<'_>) -> Result<Answer, Fault> {
        let mut head = request.head(place)?;
        if let Some(keys) = self.keyring.keys().await? {
            sign(&mut head, &keys, "s3", &place.region).await?;
        }
        let url = Url::parse(&head.uri.to_string()).map_err(invalid_request)?;
        let mut headers = head.headers;
        // GCS alters this header on its way, so the signature must not cover it.
        if request.accepts_gzip {
            headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        }
        let http = &self.client.http;
        let answer = match &request.body {
            Body::Part { bytes, .. } => http.put(url, headers, Arc::clone(bytes)).await,
            Body::Small(bytes) if [Method::PUT, Method::POST].contains(&head.method) => {
                headers.insert(CONTENT_LENGTH, bytes.len().into());
                http.send(head.method, url, headers, Some(bytes.clone())).await
            }
            Body::Small(_) => http.send(head.method, url, headers, None).await,
        };
        answer?.accepted().await
    }
}

#[async_trait]
impl Server for Bucket {
    fn client(&self) -> &Arc<Client> {
        &self.client
    }

    fn retries(&self) -> &Retries {
        &self.retries
    }

    async fn get(&self, key: &str, range: Option<&Range<u64>>, tag: &str) -> Result<Answer, Fault> {
        let mut request = Request::new(Method::GET, key);
        if !tag.is_empty() {
            request = request.header("if-match", format!("\"{tag}\""));
        }
        let Some(range) = range else { return self.send(&request).await };
        request = request.header("range", byte_range(range));
        request.accepts_gzip = self.unpacks_gzip.load(Relaxed);
        let answer = self.send(&request).await?;
        let fits_range = extent_of(&answer).is_some_and(|(_, size)| range.start == 0 && size <= range.end);
        if is_partial(&answer) || fits_range || request.accepts_gzip {
            return Ok(answer);
        }
        // GCS gives ranges of a gzipped object only to those who accept gzip. That is not said from the start,
        // since a proxy may then pack other objects.
        request.accepts_gzip = true;
        let stored = self.send(&request).await?;
        if !is_partial(&stored) {
            return Ok(answer);
        }
        self.unpacks_gzip.store(true, Relaxed);
        Ok(stored)
    }

    fn explain(&self, fault: Fault) -> Fault {
        self.explain_fault(fault)
    }
}

impl Place {
    fn new(bucket: &str, settings: &Settings, region: &str) -> Result<Arc<Self>, Fault> {
        Ok(Arc::new(Self { region: region.into(), url: bucket_url(bucket, settings, region)? }))
    }
}

/// The URL that a key is appended to, without the slash between them.
fn bucket_url(bucket: &str, settings: &Settings, region: &str) -> Result<String, Fault> {
    if !region.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)) {
        return Err(Fault::lasting(format!(
            "{region:?} is no region's name; set AWS_REGION to one such as {USUAL_REGION}"
        )));
    }
    let suffix = if region.starts_with("cn-") { ".cn" } else { "" };
    let aws = format!("https://s3.{region}.amazonaws.com{suffix}");
    let endpoint = Url::parse(settings.endpoint.as_deref().unwrap_or(&aws)).ok();
    let is_plain = |url: &Url| url.username().is_empty() && url.password().is_none() && url.query().is_none();
    let endpoint = endpoint.filter(|url| ["http", "https"].contains(&url.scheme()) && is_plain(url));
    let endpoint = endpoint.ok_or_else(|| {
        Fault::lasting("AWS_ENDPOINT_URL must have the form https://HOST or https://HOST:PORT")
    })?;
    if endpoint.scheme() == "http" && settings.allows_http != Some(true) {
        return Err(Fault::lasting(format!(
            "the endpoint {endpoint} is plain HTTP; set AWS_ALLOW_HTTP=true to allow that"
        )));
    }
    // AWS's certificates cover no name with a further dot, and a host's name has no case.
    let suits_a_host = bucket.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-');
    let endpoint = endpoint.as_str().trim_end_matches('/');
    let url = match settings.is_virtual_hosted.unwrap_or(settings.endpoint.is_none() && suits_a_host) {
        // Some tools want the bucket in such an endpoint already.
        true if endpoint.contains(&format!("://{bucket}.")) && settings.endpoint.is_some() => endpoint.into(),
        true => endpoint.replacen("://", &format!("://{bucket}."), 1),
        false => format!("{endpoint}/{bucket}"),
    };
    let url = Url::parse(&url).map_err(|error| Fault::lasting(format!("{url} is no valid URL: {error}")))?;
    Ok(url.as_str().trim_end_matches('/').into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_is_in_the_host_name_at_aws_and_in_the_path_elsewhere() {
        let url = |bucket, endpoint: Option<&str>, is_virtual_hosted| {
            let endpoint = endpoint.map(Into::into);
            let settings = Settings { endpoint, is_virtual_hosted, ..Settings::default() };
            bucket_url(bucket, &settings, "eu-west-1").unwrap_or_else(|fault| fault.to_string())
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
