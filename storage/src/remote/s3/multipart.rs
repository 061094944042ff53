//! The requests of a multipart upload. Nothing of it can be seen until it is completed.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use http::{HeaderMap, HeaderValue, Method};
use object_store::multipart::{MultipartStore, PartId};
use object_store::path::Path as Key;
use object_store::{Attribute, AttributeValue, Attributes};
use spilljoin_platform::lock;

use super::bucket::{Bucket, Place, SignedRequest, escaped};
use super::connector::check_body;
use crate::remote::buffers::Buffer;
use crate::remote::client::Task;
use crate::remote::fault::{Fault, element};

/// S3's limits. Only the last part may be smaller than the least.
pub(super) const MOST_PARTS: usize = 10_000;
pub(super) const LEAST_PART_BYTES: u64 = 5 << 20;
pub(super) const MOST_PART_BYTES: u64 = 5 << 30;

/// The metadata that tells which upload made an object.
const TOKEN: Attribute = Attribute::Metadata(std::borrow::Cow::Borrowed("spilljoin-upload"));
/// How long a job that has failed tries to abort an upload. One that is cancelled must end within a second.
const ABORT_TIME: Duration = Duration::from_secs(3);
const CANCELLED_ABORT_TIME: Duration = Duration::from_millis(700);

/// An upload as its requests name it.
#[derive(Debug)]
pub(super) struct UploadName {
    pub bucket: Arc<Bucket>,
    key: Key,
    id: String,
    token: AttributeValue,
}

/// An upload that has been started. Dropping it aborts it, unless it has been completed.
#[derive(Debug)]
pub(super) struct Multipart {
    pub name: Arc<UploadName>,
    ending: Mutex<Ending>,
}

#[derive(Debug)]
enum Ending {
    Open,
    /// It has been completed, or its abort has been waited for.
    Ended,
    Aborting(Task<()>, Instant),
}

impl Multipart {
    pub fn start(bucket: &Arc<Bucket>, key: Key) -> Result<Self, Fault> {
        let name = bucket.run(|bucket| async move {
            let token = AttributeValue::from(format!("{:016x}", fastrand::u64(..)));
            let (target, attributes) = (&key, &Attributes::from_iter([(TOKEN, token.clone())]));
            let attempt = |place: Arc<Place>| async move {
                Ok(place.s3.create_multipart_opts(target, attributes.clone().into()).await?)
            };
            Ok(UploadName { id: bucket.request(attempt).await?, bucket, key, token })
        });
        Ok(Self { name: Arc::new(name?), ending: Mutex::new(Ending::Open) })
    }

    pub fn complete(&self, parts: Vec<PartId>) -> Result<(), Fault> {
        self.name.bucket.client.run(Arc::clone(&self.name).complete(parts))?;
        *lock(&self.ending) = Ending::Ended;
        Ok(())
    }

    /// Starts to abort it, unless it has ended.
    pub fn abort(&self) {
        let mut ending = lock(&self.ending);
        if matches!(*ending, Ending::Open) {
            *ending = Ending::Aborting(
                self.name.bucket.client.spawn(Arc::clone(&self.name).abort()),
                Instant::now(),
            );
        }
    }

    /// Waits a little for an abort that has been started.
    pub fn await_abort(&self) {
        let ending = &mut *lock(&self.ending);
        let Ending::Aborting(task, started) = ending else { return };
        let UploadName { bucket, key, .. } = &*self.name;
        let allowed = || if bucket.client.is_cancelled() { CANCELLED_ABORT_TIME } else { ABORT_TIME };
        if let Err(fault) = task.wait(|| !task.has_ended() && started.elapsed() > allowed()) {
            tracing::warn!(
                "the upload of {} may not have been aborted: {fault}",
                bucket.path_of(key.as_ref()).display()
            );
        }
        *ending = Ending::Ended;
    }
}

impl Drop for Multipart {
    fn drop(&mut self) {
        self.abort();
        self.await_abort();
    }
}

impl UploadName {
    async fn sign_part(
        &self,
        place: &Place,
        index: usize,
        headers: HeaderMap,
        digest: Option<&[u8]>,
    ) -> Result<SignedRequest, Fault> {
        let number = (index + 1).to_string();
        place
            .sign(
                Method::PUT,
                self.key.as_ref(),
                &[("partNumber", &number), ("uploadId", &self.id)],
                headers,
                digest,
            )
            .await
    }

    /// `object_store` takes only a part that is wholly in memory, so the request is made here.
    pub async fn put_part(self: Arc<Self>, index: usize, bytes: Buffer) -> Result<PartId, Fault> {
        let client = &self.bucket.client;
        let _connection = client.uploads.connections.acquire().await;
        let bytes = Arc::new(bytes);
        let digest = if self.bucket.is_encrypted() { None } else { Some(sha256(&bytes).await?) };
        let (this, bytes, digest) = (&*self, &bytes, digest.as_ref().map(AsRef::as_ref));
        let attempt = |place: Arc<Place>| async move {
            let SignedRequest { url, headers } =
                this.sign_part(&place, index, HeaderMap::new(), digest).await?;
            let mut answer = client.http.put(url, headers, Arc::clone(bytes)).await?.accepted().await?;
            answer.body().await?;
            part_id(answer.header("etag"))
        };
        let part = self.bucket.request(attempt).await?;
        client.http.counters.bytes_written.fetch_add(bytes.length(), Relaxed);
        Ok(part)
    }

    /// Has the server copy another object of the bucket, or a range of it.
    pub async fn copy_part(
        self: Arc<Self>,
        index: usize,
        source: Key,
        range: Option<Range<u64>>,
    ) -> Result<PartId, Fault> {
        let source = ("x-amz-copy-source", format!("{}/{}", self.bucket.name, escaped(source.as_ref())));
        let range = range
            .map(|range| ("x-amz-copy-source-range", format!("bytes={}-{}", range.start, range.end - 1)));
        let mut headers = HeaderMap::new();
        for (name, value) in [source].into_iter().chain(range) {
            headers.insert(
                name,
                HeaderValue::try_from(value).map_err(|error| Fault::lasting(error.to_string()))?,
            );
        }
        let (this, headers) = (&*self, &headers);
        let attempt = |place: Arc<Place>| async move {
            let SignedRequest { url, mut headers } =
                this.sign_part(&place, index, headers.clone(), None).await?;
            headers.insert(http::header::CONTENT_LENGTH, 0.into());
            let mut answer =
                this.bucket.client.http.send(Method::PUT, url, headers, None).await?.accepted().await?;
            let body = answer.body().await?;
            check_body(answer.status(), answer.headers(), &body)?;
            let tag = element(&body, "ETag").map(|tag| tag.replace("&quot;", "\"").replace("&#34;", "\""));
            part_id(tag.as_deref())
        };
        self.bucket.request(attempt).await
    }

    async fn complete(self: Arc<Self>, parts: Vec<PartId>) -> Result<(), Fault> {
        let (this, parts) = (&*self, &parts);
        let attempt = |place: Arc<Place>| async move {
            let completed = place.s3.complete_multipart(&this.key, &this.id, parts.clone()).await;
            let Err(fault) = completed.map_err(Fault::from) else { return Ok(()) };
            // An attempt whose answer was lost may have completed it, after which the server no longer knows it.
            if !fault.is_passing() || matches!(fault, Fault::Garbled(_)) {
                let object = Arc::clone(&this.bucket).head(this.key.clone()).await.ok().flatten();
                if object.is_some_and(|object| object.attributes.get(&TOKEN) == Some(&this.token)) {
                    return Ok(());
                }
            }
            Err(fault)
        };
        self.bucket.request(attempt).await
    }

    async fn abort(self: Arc<Self>) -> Result<(), Fault> {
        let this = &*self;
        let attempt =
            |place: Arc<Place>| async move { Ok(place.s3.abort_multipart(&this.key, &this.id).await?) };
        self.bucket.retries.afresh().run(|| self.bucket.attempt(attempt)).await
    }
}

fn part_id(tag: Option<&str>) -> Result<PartId, Fault> {
    Ok(PartId { content_id: tag.ok_or_else(|| Fault::Garbled("a part has no ETag".into()))?.into() })
}

async fn sha256(bytes: &Arc<Buffer>) -> Result<ring::digest::Digest, Fault> {
    let mut digest = ring::digest::Context::new(&ring::digest::SHA256);
    for chunk in Arc::clone(bytes).chunks() {
        digest.update(&chunk?);
        // A long part would keep the thread from the other requests, which would take that for a stall.
        tokio::task::yield_now().await;
    }
    Ok(digest.finish())
}
