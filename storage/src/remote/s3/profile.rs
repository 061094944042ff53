//! The files in `~/.aws`.

use std::collections::HashMap;

/// The settings in one section of such a file. One that is nested under another has a name like `s3.endpoint_url`.
pub(super) type Section = HashMap<String, String>;

/// The section with this heading, if the text has it.
pub(super) fn section(text: &str, heading: &str) -> Option<Section> {
    let mut found = None;
    let mut is_inside = false;
    let mut parent: Option<String> = None;
    for line in text.trim_start_matches('\u{feff}').lines() {
        let content = line.trim();
        if let Some((name, _)) = content.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            is_inside = name.replace('"', "").split_whitespace().eq(heading.split_whitespace());
            parent = None;
        }
        if !is_inside {
            continue;
        }
        let settings = found.get_or_insert_with(Section::new);
        let Some((name, value)) = content.split_once('=').filter(|_| !content.starts_with(['#', ';'])) else {
            continue;
        };
        let name = name.trim().to_ascii_lowercase();
        match (&parent, value.trim()) {
            (Some(parent), value) if line.starts_with([' ', '\t']) => {
                _ = settings.insert(format!("{parent}.{name}"), value.into())
            }
            (_, "") => parent = Some(name),
            (_, value) => {
                parent = None;
                settings.insert(name, value.into());
            }
        }
    }
    found
}
