//! Lists keys a page at a time. A listing gives all of its keys or fails, whatever the server does.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use http::Method;
use serde::Deserialize;

use super::bucket::{Bucket, Request};
use super::xml;
use crate::remote::fault::Fault;

/// The entries of a full page.
const PAGE_ENTRIES: usize = 1000;
/// S3 gives empty pages while it passes over deleted versions. A server that gives so many in a row is in a loop.
const MOST_EMPTY_PAGES: usize = 1000;

/// How deep a listing goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Depth {
    /// Deeper keys are given as their folders.
    OneLevel,
    All,
}

/// One answer to ListObjects, of either version.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
pub(super) struct Page {
    #[serde(rename = "Contents")]
    pub objects: Vec<ListedObject>,
    #[serde(rename = "CommonPrefixes")]
    pub folders: Vec<ListedFolder>,
    is_truncated: Option<String>,
    next_continuation_token: String,
    next_marker: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct ListedObject {
    pub key: String,
    pub size: u64,
    #[serde(default, rename = "ETag")]
    pub tag: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct ListedFolder {
    prefix: String,
}

/// Where a page starts.
#[derive(Hash)]
enum Cursor {
    Start,
    Token(String),
    /// After this key. A server that knows only the first version of ListObjects gives no token.
    After(String),
}

impl ListedFolder {
    /// Its key, without the slash at the end.
    pub fn name(&self) -> &str {
        self.prefix.strip_suffix('/').unwrap_or(&self.prefix)
    }
}

impl Page {
    /// The keys of its objects and folders.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let folders = self.folders.iter().map(|folder| folder.prefix.as_str());
        self.objects.iter().map(|object| object.key.as_str()).chain(folders)
    }

    pub fn is_last(&self) -> bool {
        let is_truncated = match &self.is_truncated {
            Some(word) => !["false", "0"].contains(&word.trim().to_ascii_lowercase().as_str()),
            None => !self.next_marker.is_empty() || self.names().count() >= PAGE_ENTRIES,
        };
        !is_truncated && self.next_continuation_token.is_empty()
    }

    /// Where the next page starts, if there is one.
    fn next(&self) -> Result<Option<Cursor>, Fault> {
        if self.is_last() {
            return Ok(None);
        }
        if !self.next_continuation_token.is_empty() {
            return Ok(Some(Cursor::Token(self.next_continuation_token.clone())));
        }
        let last = Some(self.next_marker.as_str()).filter(|marker| !marker.is_empty()).or(self.names().max());
        let last = last.ok_or_else(|| incomplete("does not say where it goes on"))?;
        Ok(Some(Cursor::After(last.into())))
    }

    fn retain(&mut self, is_wanted: impl Fn(&str) -> bool) {
        self.objects.retain(|object| is_wanted(&object.key));
        self.folders.retain(|folder| is_wanted(&folder.prefix));
    }
}

fn incomplete(problem: &str) -> Fault {
    Fault::lasting(format!(
        "the server's listing {problem}, so objects may be missing from it; name fewer objects than a page has, or \
         use a server that can page"
    ))
}

/// Notices that a listing goes round in a circle. It keeps two hashes for each page.
#[derive(Default)]
struct LoopGuard {
    hasher: RandomState,
    seen: HashSet<u64>,
    empty_pages: usize,
}

impl LoopGuard {
    fn check(&mut self, page: &Page, next: Option<&Cursor>) -> Result<(), Fault> {
        let names: Vec<_> = page.names().collect();
        self.empty_pages = if names.is_empty() { self.empty_pages + 1 } else { 0 };
        let repeats_page = !names.is_empty() && !self.seen.insert(self.hasher.hash_one(&names));
        let repeats_cursor = next.is_some_and(|next| !self.seen.insert(self.hasher.hash_one(next)));
        if repeats_page || repeats_cursor || self.empty_pages >= MOST_EMPTY_PAGES {
            return Err(incomplete("repeats itself"));
        }
        Ok(())
    }
}

impl Bucket {
    /// Visits each page of the keys that start with some text.
    pub fn pages<E: From<Fault>>(
        self: &Arc<Self>,
        prefix: &str,
        depth: Depth,
        mut visit: impl FnMut(Page) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut guard = LoopGuard::default();
        let mut previous = HashSet::new();
        let mut next = Some(Cursor::Start);
        while let Some(cursor) = next {
            let mut page = self.run(|bucket| bucket.page(prefix.into(), depth, cursor))?;
            next = page.next()?;
            guard.check(&page, next.as_ref())?;
            let names: HashSet<String> = page.names().map(Into::into).collect();
            // Some servers start a page with the end of the last. One that ignored the prefix would have the
            // caller read or delete the whole bucket.
            page.retain(|name| name.starts_with(prefix) && !previous.contains(name));
            previous = names;
            visit(page)?;
        }
        Ok(())
    }

    pub fn first_page(self: &Arc<Self>, prefix: &str, depth: Depth) -> Result<Page, Fault> {
        let mut page = self.run(|bucket| bucket.page(prefix.into(), depth, Cursor::Start))?;
        page.retain(|name| name.starts_with(prefix));
        Ok(page)
    }

    async fn page(self: Arc<Self>, prefix: String, depth: Depth, cursor: Cursor) -> Result<Page, Fault> {
        let mut request = Request::new(Method::GET, "").query("list-type", 2);
        if !prefix.is_empty() {
            request = request.query("prefix", prefix);
        }
        if depth == Depth::OneLevel {
            request = request.query("delimiter", "/");
        }
        let request = match cursor {
            Cursor::Start => request,
            Cursor::Token(token) => request.query("continuation-token", token),
            Cursor::After(key) => request.query("marker", &key).query("start-after", &key),
        };
        self.retried(|| async { xml::parse(&self.exchange(&request).await?.1, "ListBucketResult") }).await
    }
}
