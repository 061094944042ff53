//! One file on a web server. Its URL may be signed, so no message has it.

use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use http::{HeaderMap, Method, StatusCode};
use reqwest::Url;
use spilljoin_types::Error;

use super::buffers::{Buffer, Room};
use super::client::Client;
use super::fault::Fault;
use super::http::Answer;
use super::object::{RemoteObject, Server, etag_of, extent_of, range_header, tag_of};
use super::retry::Retries;
use crate::{ListedFile, ObjectVersion, OpenedFile, Store};

const MOST_REDIRECTS: usize = 10;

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
        let object = self.0.client.run(async move { site.retries.run(|| Arc::clone(&site).open()).await });
        Ok(OpenedFile::Object(Arc::new(object.map_err(Fault::for_reader)?)))
    }
}

impl Site {
    async fn open(self: Arc<Self>) -> Result<RemoteObject, Fault> {
        let object = |size, tag: &str| {
            RemoteObject::new(Arc::clone(&self) as _, "", ObjectVersion { size, tag: tag.into() })
        };
        let mut answer = match self.get("", range_header(&(0..1)), "").await {
            Err(fault) if fault.status() == Some(StatusCode::RANGE_NOT_SATISFIABLE) => {
                return Ok(object(0, ""));
            }
            answer => answer?,
        };
        if answer.status() == StatusCode::PARTIAL_CONTENT {
            if let Some((_, size)) = extent_of(&answer) {
                answer.body().await?;
                return Ok(object(size, tag_of(&answer)));
            }
            answer = self.get("", HeaderMap::new(), "").await?;
        }
        let pool = &self.client.downloads.pool;
        let mut copy = Buffer::new(pool);
        while let Some(chunk) = answer.chunk().await? {
            if !copy.reserve(chunk.len() as u64, Room::Disk) {
                return Err(pool.no_room());
            }
            copy.append(&chunk)?;
            self.client.http.counters.bytes_read.fetch_add(chunk.len() as u64, Relaxed);
        }
        // A page that is made for each request has a new time in each answer.
        let tag = etag_of(&answer).unwrap_or_default();
        Ok(object(copy.length(), tag).with_copy(copy))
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

#[async_trait]
impl Server for Site {
    fn client(&self) -> &Arc<Client> {
        &self.client
    }

    fn retries(&self) -> &Retries {
        &self.retries
    }

    async fn get(&self, _: &str, headers: HeaderMap, _: &str) -> Result<Answer, Fault> {
        let mut url = self.url.clone();
        self.check_scheme(&url, "it is")?;
        for _ in 0..MOST_REDIRECTS {
            let answer = self.client.http.send(Method::GET, url.clone(), headers.clone(), None).await?;
            let Some(place) = answer.header("location").filter(|_| answer.status().is_redirection()) else {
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
