//! A bucket of S3, or of a server with the same interface, as a store.

mod bucket;
mod connector;
mod listing;
mod multipart;
mod profile;
mod requests;
mod settings;
mod upload;

use std::io;
use std::path::Path;
use std::sync::Arc;

use object_store::path::Path as Key;
use spilljoin_types::{Error, Location};

use self::bucket::Bucket;
use self::listing::{Depth, Selection, as_folder};
use self::multipart::{MOST_PARTS, Multipart};
use self::requests::parse_key;
use self::settings::Choice;
pub(super) use self::settings::Environment;
use self::upload::BucketUpload;
use super::client::Client;
use super::fault::Fault;
use super::object::RemoteObject;
use crate::{
    Entry, Held, ListedFile, ObjectVersion, OpenedFile, OutputStore, Store, TableFolder, Upload, overlapping,
};

/// A server copies a part of this size in a few seconds.
const COPIED_PART_BYTES: u64 = 128 << 20;

#[derive(Debug)]
pub(super) struct BucketStore(Arc<Bucket>);

/// The bucket and the key of an `s3://` URL.
pub(super) fn split(path: &Path) -> Result<(&str, &str), Fault> {
    let rest = path.to_str().and_then(|url| url.strip_prefix("s3://"));
    let rest = rest.ok_or_else(|| Fault::lasting("an s3:// URL must be UTF-8 text"))?;
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    let is_name = bucket.starts_with(|c: char| c.is_ascii_alphanumeric())
        && bucket.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    if is_name {
        Ok((bucket, key))
    } else {
        Err(Fault::lasting(format!("{bucket:?} is no bucket's name; write s3://BUCKET/KEY")))
    }
}

fn key_of(path: &Path) -> Result<Key, Fault> {
    parse_key(split(path)?.1)
}

fn folder_of(dir: &Path) -> Result<String, Fault> {
    Ok(as_folder(split(dir)?.1))
}

impl BucketStore {
    pub fn new(client: Arc<Client>, name: &str, choice: Choice) -> Result<Self, Fault> {
        Ok(Self(Arc::new(Bucket::new(client, name, choice)?)))
    }

    /// Makes a request about the object at a path, and waits for it.
    fn ask<T: Send + 'static, F>(
        &self,
        path: &Path,
        request: impl FnOnce(Arc<Bucket>, Key) -> F,
    ) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>> + Send + 'static,
    {
        let key = key_of(path)?;
        self.0.run(|bucket| request(bucket, key))
    }
}

impl Store for BucketStore {
    fn list(&self, input: &Path) -> Result<Vec<ListedFile>, Error> {
        self.0.list(input, split(input).map_err(|fault| unreadable(input, fault.into()))?.1)
    }

    fn list_within(&self, input: &Path, place: &Path) -> Result<Vec<ListedFile>, Error> {
        let (Ok((bucket, key)), Ok((other_bucket, inner))) = (split(input), split(place)) else {
            return Ok(Vec::new());
        };
        let selection = Selection::new(input, key)?;
        let is_folder = inner.is_empty() || inner.ends_with('/');
        let paths = if bucket != other_bucket {
            Ok(Vec::new())
        } else if is_folder && (inner.starts_with(&selection.prefix) || key.starts_with(inner)) {
            self.entries(place).map(|entries| entries.iter().map(|entry| place.join(&entry.name)).collect())
        } else if !is_folder && selection.covers(inner) {
            self.size(place).map(|size| size.map(|_| place.to_owned()).into_iter().collect())
        } else {
            Ok(Vec::new())
        };
        let paths: Vec<_> = paths.map_err(|source| unreadable(input, source))?;
        let covered = paths.iter().filter(|path| split(path).is_ok_and(|(_, key)| selection.covers(key)));
        Ok(covered.map(|path| ListedFile::alone(path)).collect())
    }

    fn open(&self, path: &Path, version: Option<ObjectVersion>) -> io::Result<OpenedFile> {
        let open = || {
            let version = version.map_or_else(|| self.ask(path, Bucket::version), Ok)?;
            Ok(RemoteObject::new(Arc::clone(&self.0) as _, split(path)?.1, version))
        };
        Ok(OpenedFile::Object(Arc::new(open().map_err(Fault::for_reader)?)))
    }
}

fn unreadable(input: &Path, source: io::Error) -> Error {
    Error::Read { location: Location::file(input), source }
}

impl OutputStore for BucketStore {
    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        Ok(Box::new(BucketUpload::new(Multipart::start(&self.0, key_of(path)?)?)))
    }

    fn create_in(&self, dir: &Path, name: &str) -> io::Result<Box<dyn Upload>> {
        self.create(&dir.join(name))
    }

    fn create_new(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        Ok(self.ask(path, |bucket, key| bucket.create_new(key, bytes.into()))?)
    }

    fn read(&self, path: &Path, most: u64) -> io::Result<Option<Vec<u8>>> {
        Ok(self.ask(path, |bucket, key| bucket.read(key, most))?)
    }

    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        Ok(self.ask(path, Bucket::head)?.map(|object| object.meta.size))
    }

    fn entries(&self, dir: &Path) -> io::Result<Vec<Entry>> {
        let folder = folder_of(dir)?;
        let entry = |key: &Key, size| Some(Entry { name: key.as_ref().strip_prefix(&folder)?.into(), size });
        let mut entries = Vec::new();
        self.0.pages(&folder, Depth::OneLevel, |page| {
            entries.extend(page.common_prefixes.iter().filter_map(|key| entry(key, None)));
            entries
                .extend(page.objects.iter().filter_map(|object| entry(&object.location, Some(object.size))));
        })?;
        Ok(entries)
    }

    fn table_around(&self, dir: &Path) -> io::Result<Option<TableFolder>> {
        Ok(self.0.table_around(&folder_of(dir)?, false)?)
    }

    fn create_dir(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    /// A copy that the server makes by itself. It is made in parts, since one request can copy only 5 GiB.
    fn rename(&self, from: &Path, to: &Path, size: u64) -> io::Result<()> {
        let source = key_of(from)?;
        let copy = Multipart::start(&self.0, key_of(to)?)?;
        let step = COPIED_PART_BYTES.max(size.div_ceil(MOST_PARTS as u64));
        let parts =
            overlapping(to, (0..size.max(1)).step_by(step as usize).enumerate(), |(index, start)| {
                // S3 takes no range of a source that has 5 MiB or less.
                let range = (size > step).then(|| start..size.min(start + step));
                self.0.client.run(Arc::clone(&copy.name).copy_part(index, source.clone(), range))
            })?;
        copy.complete(parts)?;
        self.remove(from)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        Ok(self.ask(path, Bucket::delete)?)
    }

    fn remove_dir(&self, dir: &Path) -> io::Result<()> {
        let mut keys = Vec::new();
        self.0.pages(&folder_of(dir)?, Depth::All, |page| {
            keys.extend(page.objects.into_iter().map(|object| object.location))
        })?;
        Ok(overlapping(dir, keys, |key| self.0.run(|bucket| bucket.delete(key))).map(drop)?)
    }

    /// What a server has acknowledged is durable.
    fn sync(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn lock(&self, _: &Path) -> io::Result<Option<Held>> {
        Ok(Some(Box::new(())))
    }
}
