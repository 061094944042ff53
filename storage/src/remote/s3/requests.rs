//! The requests about one key, each made until it succeeds or no other attempt would.

use std::io::ErrorKind;
use std::sync::Arc;

use http::{Method, StatusCode};

use super::bucket::{Body, Bucket, Request};
use super::multipart::TOKEN_HEADER;
use super::xml::check_for_error;
use crate::ObjectVersion;
use crate::remote::fault::Fault;
use crate::remote::object::{Server, etag_of, extent_of, is_partial};

/// What a HEAD tells of an object.
pub(super) struct Metadata {
    pub size: u64,
    /// It tells which of our uploads made the object, if any did.
    pub upload_token: Option<String>,
}

fn unless_missing<T>(result: Result<T, Fault>) -> Result<Option<T>, Fault> {
    match result {
        Err(fault) if fault.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn no_size() -> Fault {
    Fault::Garbled("it has no size".into())
}

impl Bucket {
    /// Runs some requests, and waits for them.
    pub fn run<T: Send + 'static, F>(
        self: &Arc<Self>,
        requests: impl FnOnce(Arc<Self>) -> F,
    ) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>> + Send + 'static,
    {
        self.client.run(requests(Arc::clone(self)))
    }

    /// An object's version. It asks for a byte, since the answer to a HEAD does not say why it was refused.
    pub async fn version(self: Arc<Self>, key: String) -> Result<ObjectVersion, Fault> {
        let attempt = || async {
            let mut answer = match self.get(&key, Some(&(0..1)), "").await {
                Err(fault) if fault.status() == Some(StatusCode::RANGE_NOT_SATISFIABLE) => {
                    return Ok(ObjectVersion { size: 0, tag: String::new() });
                }
                answer => answer?,
            };
            let size = extent_of(&answer).map(|(_, size)| size);
            let tag = etag_of(&answer);
            // Only an object of one byte or none may come whole, and S3 gives even that one an ETag.
            if !is_partial(&answer) && (size.is_none_or(|size| size > 1) || tag.is_none()) {
                let start = answer.chunk().await?.unwrap_or_default();
                check_for_error(&answer, &start)?;
                return Err(Fault::lasting(
                    "the server gives no ranges, so it is no S3 server; check AWS_ENDPOINT_URL",
                ));
            }
            let version =
                ObjectVersion { size: size.ok_or_else(no_size)?, tag: tag.unwrap_or_default().into() };
            answer.body().await?;
            Ok(version)
        };
        self.retried(attempt).await
    }

    /// What is known of an object, if it exists.
    pub async fn head(self: Arc<Self>, key: String) -> Result<Option<Metadata>, Fault> {
        let request = Request::new(Method::HEAD, &key);
        let attempt = || async {
            let (answer, _) = self.exchange(&request).await?;
            let (_, size) = extent_of(&answer).ok_or_else(no_size)?;
            Ok(Metadata { size, upload_token: answer.header(TOKEN_HEADER).map(Into::into) })
        };
        unless_missing(self.retried(attempt).await)
    }

    /// The first bytes of a small object that spilljoin wrote, if it exists.
    pub async fn read(self: Arc<Self>, key: String, most: u64) -> Result<Option<Vec<u8>>, Fault> {
        let attempt = || async {
            let mut answer = self.get(&key, None, "").await?;
            let mut bytes = Vec::new();
            while let Some(chunk) = answer.chunk().await?.filter(|_| (bytes.len() as u64) < most) {
                bytes.extend_from_slice(&chunk);
            }
            check_for_error(&answer, &bytes)?;
            bytes.truncate(most as usize);
            Ok(bytes)
        };
        unless_missing(self.retried(attempt).await)
    }

    /// Creates a small object, unless its key is taken.
    pub async fn create_new(self: Arc<Self>, key: String, bytes: Vec<u8>) -> Result<(), Fault> {
        let body = Body::Small(bytes.clone().into());
        let request = Request::new(Method::PUT, &key).header("if-none-match", "*").body(body);
        match self.retried(|| self.exchange(&request)).await.map(drop) {
            // An attempt whose answer was lost may have made it.
            Err(taken) if taken.kind() == ErrorKind::AlreadyExists => {
                let found = self.read(key.clone(), bytes.len() as u64 + 1).await?;
                if found == Some(bytes) { Ok(()) } else { Err(taken) }
            }
            created => created,
        }
    }

    pub async fn delete(self: Arc<Self>, key: String) -> Result<(), Fault> {
        let request = Request::new(Method::DELETE, &key);
        unless_missing(self.retried(|| self.exchange(&request)).await).map(drop)
    }
}
