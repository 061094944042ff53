//! Copies an object within its bucket, in the first way that the server has.

use std::io;
use std::sync::Arc;

use http::Method;
use quick_xml::escape::unescape;

use super::bucket::{Bucket, Request, escaped};
use super::multipart::{MOST_PARTS, Multipart, PartTag};
use super::upload::BucketUpload;
use crate::remote::fault::{Fault, element};
use crate::remote::object::RemoteObject;
use crate::{Object, RangeReader, Upload, overlapping};

/// A server copies so much in a few seconds.
const COPIED_PART_BYTES: u64 = 128 << 20;

type ServerCopy = fn(&Arc<Bucket>, &str, &str, u64) -> Result<(), Fault>;

/// Makes a request one to copy from an object.
pub(super) fn copy_source<'a>(request: Request<'a>, bucket: &Bucket, source: &str) -> Request<'a> {
    request.header("x-amz-copy-source", format!("{}/{}", bucket.name, escaped(source)))
}

/// The ETag in the answer to a copy. A server that does not know the header stores nothing, and sends no body.
pub(super) fn copy_tag(body: &[u8]) -> Result<PartTag, Fault> {
    let tag = element(body, "ETag").and_then(|tag| unescape(tag).ok());
    tag.map(Into::into).ok_or_else(|| Fault::lasting("the server's answer shows no copy"))
}

impl Bucket {
    /// Copies an object of this size. S3 copies at most 5 GiB in one request, GCS copies no parts, and some
    /// servers copy nothing.
    pub fn copy(self: &Arc<Self>, from: &str, to: &str, size: u64) -> io::Result<()> {
        let mut ways: [ServerCopy; 2] = [Self::copy_whole, Self::copy_in_parts];
        if size > COPIED_PART_BYTES {
            ways.reverse();
        }
        for way in ways {
            match way(self, from, to, size).and_then(|()| self.check_size(to, size)) {
                Err(Fault::Refused(refusal)) => tracing::info!("cannot copy {from}: {refusal}"),
                Err(Fault::Lasting(_, reason)) => tracing::info!("cannot copy {from}: {reason}"),
                ended => return Ok(ended?),
            }
        }
        self.copy_through_here(from, to)
    }

    fn copy_whole(self: &Arc<Self>, from: &str, to: &str, _: u64) -> Result<(), Fault> {
        let (from, to) = (from.to_owned(), to.to_owned());
        self.run(|bucket| async move {
            let request = copy_source(Request::new(Method::PUT, &to), &bucket, &from);
            bucket.retried(|| async { copy_tag(&bucket.exchange(&request).await?.1) }).await.map(drop)
        })
    }

    fn copy_in_parts(self: &Arc<Self>, from: &str, to: &str, size: u64) -> Result<(), Fault> {
        let copy = Multipart::start(self, to.into())?;
        let step = COPIED_PART_BYTES.max(size.div_ceil(MOST_PARTS as u64));
        let starts = (0..size.max(1)).step_by(step as usize).enumerate();
        let parts = overlapping(&self.path_of(to), starts, |(index, start)| {
            // S3 takes no range of a source that has 5 MiB or less.
            let range = (size > step).then(|| start..size.min(start + step));
            self.client.run(Arc::clone(&copy.name).copy_part(index, from.into(), range))
        })?;
        copy.complete(parts)
    }

    /// Downloads the object, and uploads it again.
    fn copy_through_here(self: &Arc<Self>, from: &str, to: &str) -> io::Result<()> {
        let version = self.run(|bucket| bucket.version(from.into()))?;
        let size = version.size;
        let source = Arc::new(RemoteObject::new(Arc::clone(self) as _, from, version));
        let mut copy = BucketUpload::new(self, to.into()).started()?;
        io::copy(&mut RangeReader::new(source.reader(), size), &mut copy.writer())?;
        copy.commit()
    }

    fn check_size(self: &Arc<Self>, key: &str, size: u64) -> Result<(), Fault> {
        match self.run(|bucket| bucket.head(key.into()))? {
            Some(object) if object.size == size => Ok(()),
            _ => Err(Fault::lasting("the copy is missing, or has another size")),
        }
    }
}
