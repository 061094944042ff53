//! The requests of a multipart upload. Nothing of it can be seen until it is completed.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use http::Method;
use quick_xml::escape::partial_escape;
use serde::Deserialize;
use spilljoin_platform::lock;

use super::bucket::{Body, Bucket, Request};
use super::copying::{copy_source, copy_tag};
use super::xml;
use crate::remote::buffers::Buffer;
use crate::remote::client::Task;
use crate::remote::fault::Fault;
use crate::remote::object::byte_range;

/// S3's limits. Only the last part may be smaller than the least.
pub(super) const MOST_PARTS: usize = 10_000;
pub(super) const LEAST_PART_BYTES: u64 = 5 << 20;
pub(super) const MOST_PART_BYTES: u64 = 5 << 30;

/// The metadata that tells which upload made an object.
pub(super) const TOKEN_HEADER: &str = "x-amz-meta-spilljoin-upload";
/// How long a job that has failed tries to abort an upload. One that is cancelled must end within a second.
const ABORT_TIME: Duration = Duration::from_secs(3);
const CANCELLED_ABORT_TIME: Duration = Duration::from_millis(700);

/// The ETag of a part that the server has, by which the upload is completed.
pub(super) type PartTag = String;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Started {
    upload_id: String,
}

/// An upload as its requests name it.
#[derive(Debug)]
pub(super) struct UploadName {
    pub bucket: Arc<Bucket>,
    key: String,
    id: String,
    token: String,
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
    pub fn start(bucket: &Arc<Bucket>, key: String) -> Result<Self, Fault> {
        let name = bucket.run(|bucket| async move {
            let token = format!("{:016x}", fastrand::u64(..));
            let request = Request::new(Method::POST, &key).query("uploads", "").header(TOKEN_HEADER, &token);
            let attempt =
                || async { xml::parse(&bucket.exchange(&request).await?.1, "InitiateMultipartUploadResult") };
            let Started { upload_id } = bucket.retried(attempt).await?;
            Ok(UploadName { id: upload_id, bucket, key, token })
        });
        Ok(Self { name: Arc::new(name?), ending: Mutex::new(Ending::Open) })
    }

    pub fn complete(&self, parts: Vec<PartTag>) -> Result<(), Fault> {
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
                bucket.path_of(key).display()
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
    fn request(&self, method: Method) -> Request<'_> {
        Request::new(method, &self.key).query("uploadId", &self.id)
    }

    fn part_request(&self, index: usize) -> Request<'_> {
        self.request(Method::PUT).query("partNumber", index + 1)
    }

    pub async fn put_part(self: Arc<Self>, index: usize, bytes: Buffer) -> Result<PartTag, Fault> {
        self.bucket.put(self.part_request(index), bytes).await
    }

    /// Has the server copy another object of the bucket, or a range of it.
    pub async fn copy_part(
        self: Arc<Self>,
        index: usize,
        source: String,
        range: Option<Range<u64>>,
    ) -> Result<PartTag, Fault> {
        let mut request = copy_source(self.part_request(index), &self.bucket, &source);
        if let Some(range) = range {
            request = request.header("x-amz-copy-source-range", byte_range(&range));
        }
        self.bucket.retried(|| async { copy_tag(&self.bucket.exchange(&request).await?.1) }).await
    }

    async fn complete(self: Arc<Self>, parts: Vec<PartTag>) -> Result<(), Fault> {
        let part = |(tag, number): (&PartTag, usize)| {
            format!(
                "<Part><ETag>{}</ETag><PartNumber>{number}</PartNumber></Part>",
                partial_escape(tag.as_str())
            )
        };
        let parts: String = parts.iter().zip(1..).map(part).collect();
        let list = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
        let request = self.request(Method::POST).body(Body::Small(list.into()));
        let attempt = || async {
            let answer = self.bucket.exchange(&request).await;
            let completed =
                answer.and_then(|(_, body)| xml::check_root(&body, "CompleteMultipartUploadResult"));
            let Err(fault) = completed else { return Ok(()) };
            // An attempt whose answer was lost may have completed it, after which the server no longer knows it.
            if !fault.is_passing() || matches!(fault, Fault::Garbled(_)) {
                let object = Arc::clone(&self.bucket).head(self.key.clone()).await.ok().flatten();
                if object.is_some_and(|object| object.upload_token.as_ref() == Some(&self.token)) {
                    return Ok(());
                }
            }
            Err(fault)
        };
        self.bucket.retried(attempt).await
    }

    async fn abort(self: Arc<Self>) -> Result<(), Fault> {
        let request = self.request(Method::DELETE);
        self.bucket.retries.afresh().run(|| self.bucket.exchange(&request)).await.map(drop)
    }
}

impl Bucket {
    /// Sends the bytes of a part, or of a whole object.
    pub(super) async fn put(&self, request: Request<'_>, bytes: Buffer) -> Result<PartTag, Fault> {
        let _connection = self.client.uploads.connections.acquire().await;
        let (length, bytes) = (bytes.length(), Arc::new(bytes));
        let sha256 = if self.is_encrypted() { None } else { Some(sha256(&bytes).await?) };
        let request = request.body(Body::Part { bytes, sha256 });
        let attempt = || async {
            let (answer, _) = self.exchange(&request).await?;
            answer.header("etag").map(Into::into).ok_or_else(|| Fault::Garbled("a part has no ETag".into()))
        };
        let tag = self.retried(attempt).await?;
        self.client.http.counters.bytes_written.fetch_add(length, Relaxed);
        Ok(tag)
    }
}

/// In hexadecimal.
async fn sha256(bytes: &Arc<Buffer>) -> Result<String, Fault> {
    let mut digest = ring::digest::Context::new(&ring::digest::SHA256);
    for chunk in Arc::clone(bytes).chunks() {
        digest.update(&chunk?);
        // A long part would keep the thread from the other requests, which would take that for a stall.
        tokio::task::yield_now().await;
    }
    Ok(digest.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect())
}
