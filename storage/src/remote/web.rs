//! One file on a web server. Its URL may be signed, so no message has it.

use std::fmt;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use http::header::RANGE;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use reqwest::Url;
use spilljoin_types::Error;

use super::buffers::{Buffer, Room};
use super::client::Client;
use super::fault::Fault;
use super::http::{Answer, is_web_page};
use super::object::{RemoteObject, Server, byte_range, etag_of, extent_of, is_partial, tag_of};
use super::retry::Retries;
use crate::{ListedFile, Object, ObjectVersion, OpenedFile, Store};

const MOST_REDIRECTS: usize = 10;
const REDIRECTS: [StatusCode; 5] = [
    StatusCode::MOVED_PERMANENTLY,
    StatusCode::FOUND,
    StatusCode::SEE_OTHER,
    StatusCode::TEMPORARY_REDIRECT,
    StatusCode::PERMANENT_REDIRECT,
];
/// So much of a file is looked at to tell whether it is a web page.
const PAGE_START_BYTES: u64 = 4096;
const NO_DATA: &str = "the server sent a web page and no data, as for a login or a check for robots; give the URL of \
    the file itself, or download it in a browser";

#[derive(Debug)]
pub(super) struct WebStore(Arc<Site>);

struct Site {
    client: Arc<Client>,
    retries: Retries,
    url: Url,
    allows_http: bool,
}

impl fmt::Debug for Site {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Site").field(&self.url.host_str()).finish()
    }
}

impl WebStore {
    pub fn new(client: Arc<Client>, url: &str, allows_http: bool) -> Result<Self, Fault> {
        let url = Url::parse(url).map_err(|error| Fault::lasting(format!("it is no valid URL: {error}")))?;
        Ok(Self(Arc::new(Site { retries: client.retries(), client, url, allows_http })))
    }
}

impl Store for WebStore {
    fn list(&self, input: &Path) -> Result<Vec<ListedFile>, Error> {
        Ok(vec![ListedFile::alone(input)])
    }

    /// The server is asked in any case, since only its answer shows whether it gives ranges.
    fn open(&self, _: &Path, _: Option<ObjectVersion>) -> io::Result<OpenedFile> {
        let site = Arc::clone(&self.0);
        let probe = self.0.client.run(async move { site.retries.run(|| Arc::clone(&site).probe()).await });
        let Probe { object, is_typed_html, first_byte } = probe.map_err(Fault::for_reader)?;
        let object = Arc::new(object);
        if is_typed_html || first_byte.is_some_and(may_start_page) {
            let mut start = vec![0; object.version.size.min(PAGE_START_BYTES) as usize];
            Arc::clone(&object).reader().read_at(&mut start, 0)?;
            if is_typed_html && start.trim_ascii().is_empty() || is_web_page(&start) {
                return Err(Fault::lasting(NO_DATA).for_reader());
            }
        }
        Ok(OpenedFile::Object(object))
    }
}

/// What the first request finds.
struct Probe {
    object: RemoteObject,
    /// The type alone does not prove a web page, since scripts often send CSV under it.
    is_typed_html: bool,
    first_byte: Option<u8>,
}

fn may_start_page(byte: u8) -> bool {
    byte == b'<' || byte.is_ascii_whitespace()
}

impl Site {
    async fn probe(self: Arc<Self>) -> Result<Probe, Fault> {
        let ranged = match self.get("", Some(&(0..1)), "").await {
            // The file is empty, or else the server takes no range of it.
            Err(fault) if fault.status() == Some(StatusCode::RANGE_NOT_SATISFIABLE) => None,
            answer => Some(answer?),
        };
        let mut answer = match ranged.filter(|answer| !is_partial(answer) || extent_of(answer).is_some()) {
            Some(answer) => answer,
            None => self.get("", None, "").await?,
        };
        check_encoding(&answer)?;
        let is_typed_html =
            answer.header("content-type").is_some_and(|kind| kind.to_ascii_lowercase().contains("html"));
        let object = |size, tag: &str| {
            RemoteObject::new(Arc::clone(&self) as _, "", ObjectVersion { size, tag: tag.into() })
        };
        if is_partial(&answer) {
            let unsized_part =
                || Fault::lasting("the server sends only a part of it, and does not tell its size");
            let (_, size) = extent_of(&answer).ok_or_else(unsized_part)?;
            let first_byte = answer.body().await?.first().copied();
            return Ok(Probe { object: object(size, tag_of(&answer)), is_typed_html, first_byte });
        }
        let copy = self.copy(&mut answer).await?;
        let mut first = [0];
        let first_byte = (copy.length() > 0 && copy.read_at(&mut first, 0)? > 0).then_some(first[0]);
        // A page that is made for each request has a new time in each answer.
        let object = object(copy.length(), etag_of(&answer).unwrap_or_default()).with_copy(copy);
        Ok(Probe { object, is_typed_html, first_byte })
    }

    /// Keeps all of an answer on disk.
    async fn copy(&self, answer: &mut Answer) -> Result<Buffer, Fault> {
        let pool = &self.client.downloads.pool;
        let mut copy = Buffer::new(pool);
        while let Some(chunk) = answer.chunk().await? {
            if !copy.reserve(chunk.len() as u64, Room::Disk) {
                return Err(pool.no_room());
            }
            copy.append(&chunk)?;
            self.client.http.counters.bytes_read.fetch_add(chunk.len() as u64, Relaxed);
        }
        Ok(copy)
    }

    fn check_scheme(&self, url: &Url, what: &str) -> Result<(), Fault> {
        match url.scheme() {
            "https" => Ok(()),
            "http" if self.allows_http => Ok(()),
            "http" => Err(Fault::lasting(format!(
                "{what} plain http://, which is not supported without AWS_ALLOW_HTTP=true"
            ))),
            other => Err(Fault::lasting(format!("{what} {other}://, which is not supported"))),
        }
    }
}

/// gzip and zstd are known by their first bytes, as in a file. The other encodings would be taken for text.
fn check_encoding(answer: &Answer) -> Result<(), Fault> {
    match answer.header("content-encoding").map(str::to_ascii_lowercase).as_deref() {
        Some(encoding @ ("br" | "deflate" | "compress")) => Err(Fault::lasting(format!(
            "the server sends it in the encoding {encoding}, which is not supported; pipe it in from `curl --compressed`"
        ))),
        _ => Ok(()),
    }
}

#[async_trait]
impl Server for Site {
    fn client(&self) -> &Arc<Client> {
        &self.client
    }

    fn retries(&self) -> &Retries {
        &self.retries
    }

    async fn get(&self, _: &str, range: Option<&Range<u64>>, _: &str) -> Result<Answer, Fault> {
        let range = range.and_then(|range| HeaderValue::try_from(byte_range(range)).ok());
        let headers: HeaderMap = range.into_iter().map(|range| (RANGE, range)).collect();
        let mut url = self.url.clone();
        self.check_scheme(&url, "it is")?;
        for _ in 0..MOST_REDIRECTS {
            let answer = self.client.http.send(Method::GET, url.clone(), headers.clone(), None).await?;
            let Some(place) = answer.header("location").filter(|_| REDIRECTS.contains(&answer.status()))
            else {
                return answer.accepted().await;
            };
            url = url
                .join(place)
                .map_err(|error| Fault::lasting(format!("it redirects to no valid URL: {error}")))?;
            self.check_scheme(&url, "it redirects to")?;
        }
        Err(Fault::lasting(format!("it redirects more than {MOST_REDIRECTS} times")))
    }
}
