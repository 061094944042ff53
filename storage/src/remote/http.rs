//! Sends one request. It fails once the server has been silent for too long, however long the whole takes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{HeaderMap, Method, StatusCode};
use http_body_util::StreamBody;
use reqwest::{Body, Url};
use rustls::{ClientConfig, RootCertStore};
use spilljoin_platform::lock;
use tokio::time::{Instant, timeout, timeout_at};

use super::buffers::Buffer;
use super::fault::{Fault, Refusal, causes, root_cause};
use crate::Transfers;

/// The most bytes of an answer that is no object. A page of a listing has at most 1,000 keys of 1 KiB.
const MOST_ANSWER_BYTES: usize = 8 << 20;
/// S3 closes a connection that has been idle for 20 seconds.
const IDLE_TIME: Duration = Duration::from_secs(15);

tokio::task_local! {
    /// How long the server may be silent in this attempt.
    pub(super) static PATIENCE: Duration;
}

#[derive(Debug, Default)]
pub(super) struct Counters {
    pub requests: AtomicU64,
    pub retries: AtomicU64,
    pub bytes_read: AtomicU64,
    pub bytes_written: AtomicU64,
}

#[derive(Debug)]
pub(super) struct Http {
    pub counters: Counters,
    connections: usize,
    /// One for plain HTTP and one for TLS, since loading the trusted certificates takes time and memory.
    clients: [OnceLock<Result<reqwest::Client, Fault>>; 2],
}

/// An answer whose body has yet to be read.
pub(super) struct Answer {
    response: reqwest::Response,
    method: Method,
}

impl Http {
    pub fn new(connections: usize) -> Self {
        Self { counters: Counters::default(), connections, clients: Default::default() }
    }

    pub fn transfers(&self) -> Transfers {
        let Counters { requests, retries, bytes_read, bytes_written } = &self.counters;
        Transfers {
            requests: requests.load(Relaxed),
            retries: retries.load(Relaxed),
            bytes_read: bytes_read.load(Relaxed),
            bytes_written: bytes_written.load(Relaxed),
        }
    }

    /// Sends a request whose body, if it has one, is in memory. No redirect is followed.
    pub async fn send(
        &self,
        method: Method,
        url: Url,
        headers: HeaderMap,
        body: Option<Bytes>,
    ) -> Result<Answer, Fault> {
        self.execute(method, url, headers, body.map(Body::from), &Mutex::new(Instant::now())).await
    }

    /// Sends a buffer a block at a time.
    pub async fn put(&self, url: Url, mut headers: HeaderMap, body: Arc<Buffer>) -> Result<Answer, Fault> {
        headers.insert(CONTENT_LENGTH, body.length().into());
        let last_progress = Arc::new(Mutex::new(Instant::now()));
        let last_block = Arc::clone(&last_progress);
        let frames = body.chunks().map(move |chunk| {
            *lock(&last_block) = Instant::now();
            chunk.map(|chunk| http_body::Frame::data(Bytes::from(chunk)))
        });
        let body = Body::wrap(StreamBody::new(futures_util::stream::iter(frames)));
        self.execute(Method::PUT, url, headers, Some(body), &last_progress).await
    }

    /// The silence is counted from `last_progress`, which moves on while the server takes the body.
    async fn execute(
        &self,
        method: Method,
        url: Url,
        headers: HeaderMap,
        body: Option<Body>,
        last_progress: &Mutex<Instant>,
    ) -> Result<Answer, Fault> {
        let is_tls = url.scheme() == "https";
        let client = self.clients[usize::from(is_tls)].get_or_init(|| self.new_client(is_tls)).clone()?;
        let host =
            format!("{}:{}", url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or(0));
        // The builder turns a URL's user and password into a header.
        let mut request = client
            .request(method.clone(), url)
            .headers(headers)
            .build()
            .map_err(|error| failed(host.clone(), error))?;
        *request.body_mut() = body;
        self.counters.requests.fetch_add(1, Relaxed);
        let mut answer = std::pin::pin!(client.execute(request));
        let deadline = || *lock(last_progress) + PATIENCE.get();
        loop {
            match timeout_at(deadline(), &mut answer).await {
                Ok(Ok(response)) => return Ok(Answer { response, method }),
                Ok(Err(error)) => return Err(failed(host, error)),
                Err(_) if deadline() <= Instant::now() => return Err(Fault::Stalled(PATIENCE.get())),
                Err(_) => {}
            }
        }
    }

    fn new_client(&self, is_tls: bool) -> Result<reqwest::Client, Fault> {
        let failed = |cause: String| Fault::lasting(format!("cannot set up HTTP: {cause}"));
        // The other provider, AWS-LC, adds post-quantum key exchange and minutes to every build.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let tls = tls.map_err(|error| failed(error.to_string()))?;
        let roots = if is_tls { trusted_roots()? } else { RootCertStore::empty() };
        reqwest::Client::builder()
            .tls_backend_preconfigured(tls.with_root_certificates(roots).with_no_client_auth())
            .redirect(reqwest::redirect::Policy::none())
            .pool_idle_timeout(IDLE_TIME)
            .pool_max_idle_per_host(self.connections)
            .user_agent(concat!("spilljoin/", env!("CARGO_PKG_VERSION")))
            .build()
            .map_err(|error| failed(root_cause(&error)))
    }
}

/// The system's authorities, and those in `AWS_CA_BUNDLE`.
fn trusted_roots() -> Result<RootCertStore, Fault> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if let Some(bundle) = std::env::var_os("AWS_CA_BUNDLE").filter(|bundle| !bundle.is_empty()) {
        let loaded = rustls_native_certs::load_certs_from_paths(Some(bundle.as_ref()), None);
        if roots.add_parsable_certificates(loaded.certs).0 == 0 {
            return Err(Fault::lasting(format!(
                "AWS_CA_BUNDLE names {bundle:?}, from which no certificate can be read"
            )));
        }
    }
    Ok(roots)
}

fn failed(host: String, error: reqwest::Error) -> Fault {
    let error = error.without_url();
    let cause = root_cause(&error);
    // A body that could not be read from the scratch file is no fault of the server's.
    if let Some(own) = causes(&error).find_map(|cause| cause.downcast_ref::<Fault>()) {
        return own.clone();
    }
    match causes(&error).find_map(|cause| cause.downcast_ref::<rustls::Error>()) {
        Some(rustls::Error::InvalidCertificate(cause)) => {
            Fault::Certificate { host, cause: cause.to_string() }
        }
        _ if error.is_connect() => Fault::Unreachable { host, cause },
        _ => Fault::Broken(cause),
    }
}

/// Whether a body starts as an HTML page does.
pub(super) fn is_web_page(start: &[u8]) -> bool {
    const FIRST_TAGS: [&str; 6] = ["!doctype html", "html", "head", "body", "script", "meta"];
    let text = String::from_utf8_lossy(start).to_ascii_lowercase();
    let mut text = text.trim_start_matches('\u{feff}').trim_start();
    // A declaration or a comment may come first.
    while let Some((_, rest)) = [("<?", "?>"), ("<!--", "-->")]
        .iter()
        .find_map(|(open, close)| text.strip_prefix(open)?.split_once(close))
    {
        text = rest.trim_start();
    }
    let tag = text.strip_prefix('<').unwrap_or_default();
    let after_name = FIRST_TAGS.iter().find_map(|name| tag.strip_prefix(name));
    after_name.is_some_and(|rest| rest.starts_with(|c: char| c == '>' || c.is_whitespace()))
}

impl Answer {
    pub fn status(&self) -> StatusCode {
        self.response.status()
    }

    pub fn headers(&self) -> &HeaderMap {
        self.response.headers()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers().get(name)?.to_str().ok()
    }

    /// The answer, if its status says that the request was carried out. Not every 2xx does: a 202 promises
    /// nothing, and a 204 to a GET has no file, not even an empty one.
    pub async fn accepted(mut self) -> Result<Self, Fault> {
        let successes: &[StatusCode] = match self.method {
            Method::GET | Method::HEAD => &[StatusCode::OK, StatusCode::PARTIAL_CONTENT],
            _ => &[StatusCode::OK, StatusCode::CREATED, StatusCode::NO_CONTENT],
        };
        if successes.contains(&self.status()) {
            return Ok(self);
        }
        let body = self.body().await?;
        Err(Fault::Refused(Refusal::new(self.status(), self.headers(), &body)))
    }

    /// The body's next bytes. One that ends before its length is an error.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, Fault> {
        let chunk = timeout(PATIENCE.get(), self.response.chunk())
            .await
            .map_err(|_| Fault::Stalled(PATIENCE.get()))?;
        chunk.map_err(|error| Fault::Broken(root_cause(&error.without_url())))
    }

    /// All of a body that is no object.
    pub async fn body(&mut self) -> Result<Vec<u8>, Fault> {
        let mut body = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            body.extend_from_slice(&chunk);
            if body.len() > MOST_ANSWER_BYTES {
                return Err(Fault::Garbled("it is too long".into()));
            }
        }
        Ok(body)
    }
}
