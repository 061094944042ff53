//! A bucket of S3, or of a server with the same interface, as a store.

mod bucket;
mod copying;
mod credentials;
mod listing;
mod multipart;
mod pages;
mod profile;
mod refusals;
mod requests;
mod settings;
mod upload;
mod xml;

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex};

use spilljoin_platform::lock;
use spilljoin_types::{Error, Location};

use self::bucket::{Bucket, is_addressable};
pub(super) use self::credentials::Keyring;
use self::listing::{Selection, as_folder};
use self::pages::Depth;
pub(super) use self::settings::Environment;
use self::upload::BucketUpload;
use super::client::Client;
use super::fault::Fault;
use super::object::RemoteObject;
use crate::listing::is_pattern;
use crate::{
    Entry, EntryVisitor, Held, ListedFile, ObjectVersion, OpenedFile, OutputStore, Settings, Store,
    TableFolder, Upload, overlapping,
};

/// S3's limit.
const MOST_KEY_BYTES: usize = 1024;

#[derive(Debug)]
pub(super) struct BucketStore {
    bucket: Arc<Bucket>,
    others: Mutex<HashMap<String, Arc<Bucket>>>,
}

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

/// The key of one object.
fn key_of(path: &Path) -> Result<String, Fault> {
    let (_, key) = split(path)?;
    if key.len() > MOST_KEY_BYTES {
        return Err(Fault::lasting(format!("a key may have at most {MOST_KEY_BYTES} bytes")));
    }
    if key.is_empty() || key.ends_with('/') {
        return Err(Fault::lasting("an object's key may not be empty, or end with a slash"));
    }
    Ok(key.into())
}

/// The key of an object to be made. S3 would take an odd one, but it is a slip that most tools then cannot read.
fn new_key_of(path: &Path) -> Result<String, Fault> {
    let key = key_of(path)?;
    if key.contains(char::is_control) || key.split('/').any(str::is_empty) {
        return Err(Fault::lasting(
            "a new key may have no control character, and no empty part as in `a//b`",
        ));
    }
    Ok(key)
}

fn folder_of(dir: &Path) -> Result<String, Fault> {
    Ok(as_folder(split(dir)?.1))
}

impl BucketStore {
    pub fn new(
        client: Arc<Client>,
        name: &str,
        settings: Settings,
        keyring: Arc<Keyring>,
    ) -> Result<Self, Fault> {
        Ok(Self { bucket: Bucket::new(client, name, settings, keyring)?.into(), others: Mutex::default() })
    }

    /// The bucket with a name. A table may have files in other buckets than its own.
    fn bucket_named(&self, name: &str) -> Result<Arc<Bucket>, Fault> {
        if name == self.bucket.name {
            return Ok(Arc::clone(&self.bucket));
        }
        let mut others = lock(&self.others);
        if !others.contains_key(name) {
            let Bucket { client, settings, keyring, .. } = &*self.bucket;
            let other = Bucket::new(Arc::clone(client), name, settings.clone(), Arc::clone(keyring))?;
            others.insert(name.into(), other.into());
        }
        Ok(Arc::clone(&others[name]))
    }

    /// Makes a request about the object at a path, and waits for it.
    fn ask<T: Send + 'static, F>(
        &self,
        path: &Path,
        request: impl FnOnce(Arc<Bucket>, String) -> F,
    ) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>> + Send + 'static,
    {
        let key = key_of(path)?;
        self.bucket_named(split(path)?.0)?.run(|bucket| request(bucket, key))
    }
}

impl Store for BucketStore {
    fn list(&self, input: &Path) -> Result<Vec<ListedFile>, Error> {
        self.bucket.list(input, split(input).map_err(|fault| unreadable(input, fault.into()))?.1)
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

    fn table_at(&self, dir: &Path) -> io::Result<Option<TableFolder>> {
        if is_pattern(dir) {
            return Ok(None);
        }
        match self.bucket.tables_at(&folder_of(dir)?) {
            // A policy may allow an object to be read, and no listing.
            Err(fault) if fault.kind() == io::ErrorKind::PermissionDenied => Ok(None),
            tables => Ok(tables?.into_iter().next()),
        }
    }

    fn visit_entries(&self, dir: &Path, visit: EntryVisitor) -> io::Result<()> {
        let folder = folder_of(dir)?;
        let entry = |key: &str, size| {
            let name = key.strip_prefix(&folder)?;
            // A folder's own marker has no name. A path that had any of these names would lead elsewhere.
            let is_name = !["", ".", ".."].contains(&name) && !name.contains('/');
            is_name.then(|| Entry { name: name.into(), size })
        };
        self.bucket.pages(&folder, Depth::OneLevel, |page| {
            let folders = page.folders.iter().filter_map(|inner| entry(inner.name(), None));
            let files = page.objects.iter().filter_map(|object| entry(&object.key, Some(object.size)));
            visit(folders.chain(files).collect())
        })
    }

    fn open(&self, path: &Path, version: Option<ObjectVersion>) -> io::Result<OpenedFile> {
        let open = || {
            let (name, key) = split(path)?;
            let version = version.map_or_else(|| self.ask(path, Bucket::version), Ok)?;
            Ok(RemoteObject::new(self.bucket_named(name)? as _, key, version))
        };
        Ok(OpenedFile::Object(Arc::new(open().map_err(Fault::for_reader)?)))
    }
}

fn unreadable(input: &Path, source: io::Error) -> Error {
    Error::Read { location: Location::file(input), source }
}

impl OutputStore for BucketStore {
    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        Ok(Box::new(BucketUpload::new(&self.bucket, new_key_of(path)?).started()?))
    }

    fn create_in(&self, dir: &Path, name: &str) -> io::Result<Box<dyn Upload>> {
        self.create(&dir.join(name))
    }

    fn create_staged(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        Ok(Box::new(BucketUpload::new(&self.bucket, new_key_of(path)?)))
    }

    fn create_new(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let key = new_key_of(path)?;
        Ok(self.bucket.run(|bucket| bucket.create_new(key, bytes.into()))?)
    }

    fn read(&self, path: &Path, most: u64) -> io::Result<Option<Vec<u8>>> {
        Ok(self.ask(path, |bucket, key| bucket.read(key, most))?)
    }

    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        Ok(self.ask(path, Bucket::head)?.map(|object| object.size))
    }

    fn table_around(&self, dir: &Path) -> io::Result<Option<TableFolder>> {
        Ok(self.bucket.table_around(&folder_of(dir)?, false)?)
    }

    fn create_dir(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn rename(&self, from: &Path, to: &Path, size: u64) -> io::Result<()> {
        self.bucket.copy(&key_of(from)?, &new_key_of(to)?, size)?;
        self.remove(from)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        Ok(self.ask(path, Bucket::delete)?)
    }

    fn remove_dir(&self, dir: &Path) -> io::Result<()> {
        self.bucket.pages(&folder_of(dir)?, Depth::All, |page| {
            let keys = page.objects.into_iter().map(|object| object.key).filter(|key| is_addressable(key));
            Ok(overlapping(dir, keys, |key| self.bucket.run(|bucket| bucket.delete(key))).map(drop)?)
        })
    }

    /// What a server has acknowledged is durable.
    fn sync(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn lock(&self, _: &Path) -> io::Result<Option<Held>> {
        Ok(Some(Box::new(())))
    }
}
