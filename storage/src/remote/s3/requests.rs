//! The requests about one key or one page of keys, each made until it succeeds or no other attempt would.

use std::io::ErrorKind;
use std::sync::Arc;

use http::{HeaderMap, StatusCode};
use object_store::list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore};
use object_store::path::Path as Key;
use object_store::{GetOptions, GetResult, ObjectStore, ObjectStoreExt, PutMode, PutPayload};

use super::bucket::{Bucket, Place};
use crate::ObjectVersion;
use crate::remote::fault::Fault;
use crate::remote::object::{Server, etag_of, extent_of, range_header};

pub(super) fn parse_key(key: &str) -> Result<Key, Fault> {
    /// S3's limit.
    const MOST_KEY_BYTES: usize = 1024;
    match Key::parse(key) {
        _ if key.len() > MOST_KEY_BYTES => {
            Err(Fault::lasting(format!("a key may have at most {MOST_KEY_BYTES} bytes")))
        }
        Ok(parsed) if parsed.as_ref() == key && !key.is_empty() => Ok(parsed),
        Ok(_) => Err(Fault::lasting("an object's key may not be empty, or start or end with a slash")),
        Err(error) => Err((&error).into()),
    }
}

fn unless_missing<T>(result: Result<T, Fault>) -> Result<Option<T>, Fault> {
    match result {
        Err(fault) if fault.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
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
    pub async fn version(self: Arc<Self>, key: Key) -> Result<ObjectVersion, Fault> {
        let attempt = || async {
            let mut answer = match self.get(key.as_ref(), range_header(&(0..1)), "").await {
                Err(fault) if fault.status() == Some(StatusCode::RANGE_NOT_SATISFIABLE) => {
                    return Ok(ObjectVersion { size: 0, tag: String::new() });
                }
                answer => answer?,
            };
            let (_, size) = extent_of(&answer).ok_or_else(|| Fault::Garbled("it has no size".into()))?;
            if answer.status() != StatusCode::PARTIAL_CONTENT && size > 1 {
                return Err(Fault::lasting(
                    "the server gives no ranges, so it is no S3 server; check AWS_ENDPOINT_URL",
                ));
            }
            answer.body().await?;
            Ok(ObjectVersion { size, tag: etag_of(&answer).unwrap_or_default().into() })
        };
        self.retried(attempt).await
    }

    /// What is known of an object, if it exists.
    pub async fn head(self: Arc<Self>, key: Key) -> Result<Option<GetResult>, Fault> {
        let key = &key;
        let attempt = |place: Arc<Place>| async move {
            Ok(place.s3.get_opts(key, GetOptions::new().with_head(true)).await?)
        };
        unless_missing(self.request(attempt).await)
    }

    /// The first bytes of a small object, if it exists.
    pub async fn read(self: Arc<Self>, key: Key, most: u64) -> Result<Option<Vec<u8>>, Fault> {
        let attempt = || async {
            let mut answer = self.get(key.as_ref(), HeaderMap::new(), "").await?;
            let mut bytes = Vec::new();
            while let Some(chunk) = answer.chunk().await?.filter(|_| (bytes.len() as u64) < most) {
                bytes.extend_from_slice(&chunk);
            }
            bytes.truncate(most as usize);
            Ok(bytes)
        };
        unless_missing(self.retried(attempt).await)
    }

    /// Creates a small object, unless its key is taken.
    pub async fn create_new(self: Arc<Self>, key: Key, bytes: Vec<u8>) -> Result<(), Fault> {
        let (target, payload) = (&key, &PutPayload::from(bytes.clone()));
        let attempt = |place: Arc<Place>| async move {
            Ok(place.s3.put_opts(target, payload.clone(), PutMode::Create.into()).await?)
        };
        match self.request(attempt).await {
            // An attempt whose answer was lost may have made it.
            Err(taken) if taken.kind() == ErrorKind::AlreadyExists => {
                let found = self.read(key, bytes.len() as u64 + 1).await?;
                if found == Some(bytes) { Ok(()) } else { Err(taken) }
            }
            created => created.map(drop),
        }
    }

    pub async fn delete(self: Arc<Self>, key: Key) -> Result<(), Fault> {
        let key = &key;
        unless_missing(self.request(|place| async move { Ok(place.s3.delete(key).await?) }).await).map(drop)
    }

    /// A page of the keys that start with some text.
    pub async fn page(
        self: Arc<Self>,
        prefix: String,
        options: PaginatedListOptions,
    ) -> Result<PaginatedListResult, Fault> {
        let (prefix, options) = (Some(prefix.as_str()).filter(|prefix| !prefix.is_empty()), &options);
        self.request(|place| async move { Ok(place.s3.list_paginated(prefix, options.clone()).await?) }).await
    }
}
