//! Sends one request. It fails once the server has been silent for too long, however long the whole takes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{HeaderMap, Method, StatusCode};
use http_body_util::StreamBody;
use reqwest::{Body, Url};
use rustls::{ClientConfig, RootCertStore};
use tokio::time::timeout;

use super::buffers::Buffer;
use super::fault::{Fault, Refusal, causes, root_cause};
use crate::Transfers;

/// The most bytes of an answer that is no object. A page of a listing has at most 1,000 keys of 1 KiB.
const MOST_ANSWER_BYTES: usize = 8 << 20;
/// S3 closes a connection that has been idle for 20 seconds.
const IDLE_TIME: Duration = Duration::from_secs(15);

tokio::task_local! {
    /// How long the server may be silent in this attempt. It is no argument, since `object_store` lies between.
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
pub(super) struct Answer(reqwest::Response);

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
        self.execute(method, url, headers, body.map(Body::from), &AtomicU64::new(0)).await
    }

    /// Sends a buffer a block at a time.
    pub async fn put(&self, url: Url, mut headers: HeaderMap, body: Arc<Buffer>) -> Result<Answer, Fault> {
        headers.insert(CONTENT_LENGTH, body.length().into());
        let blocks_sent = Arc::new(AtomicU64::new(0));
        let counter = Arc::clone(&blocks_sent);
        let frames = body.chunks().map(move |chunk| {
            counter.fetch_add(1, Relaxed);
            chunk.map(|chunk| http_body::Frame::data(Bytes::from(chunk)))
        });
        let body = Body::wrap(StreamBody::new(futures_util::stream::iter(frames)));
        self.execute(Method::PUT, url, headers, Some(body), &blocks_sent).await
    }

    /// The wait for an answer goes on for as long as `progress` grows.
    async fn execute(
        &self,
        method: Method,
        url: Url,
        headers: HeaderMap,
        body: Option<Body>,
        progress: &AtomicU64,
    ) -> Result<Answer, Fault> {
        let is_tls = url.scheme() == "https";
        let client = self.clients[usize::from(is_tls)].get_or_init(|| self.new_client(is_tls)).clone()?;
        let host =
            format!("{}:{}", url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or(0));
        // The builder turns a URL's user and password into a header.
        let mut request = client
            .request(method, url)
            .headers(headers)
            .build()
            .map_err(|error| failed(host.clone(), error))?;
        *request.body_mut() = body;
        self.counters.requests.fetch_add(1, Relaxed);
        let mut answer = std::pin::pin!(client.execute(request));
        loop {
            let before = progress.load(Relaxed);
            match timeout(PATIENCE.get(), &mut answer).await {
                Ok(answer) => return answer.map(Answer).map_err(|error| failed(host, error)),
                Err(_) if progress.load(Relaxed) == before => return Err(Fault::Stalled(PATIENCE.get())),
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

impl Answer {
    pub fn status(&self) -> StatusCode {
        self.0.status()
    }

    pub fn headers(&self) -> &HeaderMap {
        self.0.headers()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers().get(name)?.to_str().ok()
    }

    /// The answer, if its status is a success.
    pub async fn accepted(mut self) -> Result<Self, Fault> {
        if self.status().is_success() {
            return Ok(self);
        }
        let body = self.body().await?;
        Err(Fault::Refused(Refusal::new(self.status(), self.headers(), &body)))
    }

    /// The body's next bytes. One that ends before its length is an error.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, Fault> {
        let chunk =
            timeout(PATIENCE.get(), self.0.chunk()).await.map_err(|_| Fault::Stalled(PATIENCE.get()))?;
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
