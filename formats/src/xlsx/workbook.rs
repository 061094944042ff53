//! What a workbook says about itself: its sheets, and the parts that they share.

use std::collections::HashMap;
use std::sync::Arc;

use spilljoin_storage::RangeReader;
use spilljoin_types::{InputError, excerpt};

use super::archive::{Archive, Part};
use super::cell_text::Epoch;
use super::past_limit;
use super::xml::Xml;

const MAX_SHEETS: usize = 10_000;
/// For a sheet's name and its relationship's id together. Excel allows names of 31 characters.
const MAX_SHEET_NAME_BYTES: usize = 512;
const USUAL_PATH: &str = "xl/workbook.xml";

pub(super) struct Workbook {
    /// The sheets that have cells, unlike those that are charts.
    pub sheets: Vec<Sheet>,
    pub shared: SharedParts,
}

pub(super) struct Sheet {
    pub name: String,
    pub is_hidden: bool,
    /// Missing if the archive lacks it.
    pub part: Option<Part>,
}

/// What the cells of every sheet depend on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SharedParts {
    pub strings: Option<Part>,
    pub styles: Option<Part>,
    pub epoch: Epoch,
    /// Whether the writer asks for every formula to be calculated when the workbook is opened.
    pub asks_for_calculation: bool,
}

struct Package<'a> {
    archive: Archive,
    file: &'a RangeReader,
}

impl Workbook {
    pub fn open(file: &RangeReader) -> Result<Self, InputError> {
        let mut package = Package { archive: Archive::open(file.clone())?, file };
        let mut path = USUAL_PATH.to_owned();
        package.visit_relationships("", |_, _, kind, target| {
            if kind == "officeDocument" {
                target.clone_into(&mut path);
            }
            Ok(())
        })?;
        let mut xml = package.xml(&path)?.filter(|_| !path.ends_with(".bin")).ok_or_else(no_workbook)?;
        if !xml.enter_next(0)? || xml.tag().name() != "workbook" {
            return Err(no_workbook());
        }
        let mut shared = SharedParts::default();
        let mut listed = read_sheet_list(xml, &mut shared)?;

        let folder = folder_of(&path);
        shared.strings = package.archive.part(&format!("{folder}sharedStrings.xml"))?;
        shared.styles = package.archive.part(&format!("{folder}styles.xml"))?;
        let mut sheets = Vec::new();
        package.visit_relationships(&path, |archive, id, kind, target| {
            match (kind, listed.remove(id)) {
                ("chartsheet" | "dialogsheet" | "xlMacrosheet" | "xlIntlMacrosheet", _) => {}
                (_, Some((position, sheet))) => {
                    sheets.push((position, Sheet { part: archive.part(target)?, ..sheet }));
                }
                ("sharedStrings", _) => shared.strings = archive.part(target)?.or(shared.strings),
                ("styles", _) => {
                    let styles = archive.part(target)?.or(shared.styles);
                    // Without its styles, a workbook's dates would pass for numbers.
                    shared.styles =
                        Some(styles.ok_or_else(|| InputError::damaged("its styles are missing"))?);
                }
                _ => {}
            }
            Ok(())
        })?;
        sheets.extend(listed.into_values());
        sheets.sort_by_key(|(position, _)| *position);
        Ok(Self { sheets: sheets.into_iter().map(|(_, sheet)| sheet).collect(), shared })
    }
}

/// The sheets and their positions, by the ids of their relationships. The workbook's settings go in `shared`.
fn read_sheet_list(
    mut xml: Xml,
    shared: &mut SharedParts,
) -> Result<HashMap<String, (usize, Sheet)>, InputError> {
    let mut listed = HashMap::new();
    let is_true = |value: Option<&str>| matches!(value, Some("1" | "true"));
    while xml.enter_next(0)? {
        let tag = xml.tag();
        match tag.name() {
            "workbookPr" if is_true(tag.attributes(["date1904"])?[0].as_deref()) => {
                shared.epoch = Epoch::Year1904;
            }
            "calcPr" => {
                shared.asks_for_calculation = is_true(tag.attributes(["fullCalcOnLoad"])?[0].as_deref())
            }
            "sheet" => {
                let [name, id, state] =
                    tag.attributes(["name", "id", "state"])?.map(Option::unwrap_or_default);
                if name.len() + id.len() > MAX_SHEET_NAME_BYTES {
                    let name = excerpt(name.as_bytes());
                    return Err(past_limit(&format!("a sheet's name longer than 512 bytes ({name:?})")));
                }
                if listed.len() == MAX_SHEETS {
                    return Err(past_limit("more than 10,000 sheets"));
                }
                // Old macro modules are listed as sheets, with no part.
                if !id.is_empty() {
                    let is_hidden = matches!(&*state, "hidden" | "veryHidden");
                    let sheet = Sheet { name: name.into(), is_hidden, part: None };
                    listed.insert(id.into_owned(), (listed.len(), sheet));
                }
            }
            _ => {}
        }
    }
    Ok(listed)
}

impl Package<'_> {
    fn xml(&mut self, path: &str) -> Result<Option<Xml>, InputError> {
        Ok(self.archive.part(path)?.map(|part| Xml::new(part.read(self.file, Arc::default()))))
    }

    /// Gives `visit` the id, the kind and the target's path of each relationship of the part at `path`.
    fn visit_relationships(
        &mut self,
        path: &str,
        mut visit: impl FnMut(&mut Archive, &str, &str, &str) -> Result<(), InputError>,
    ) -> Result<(), InputError> {
        let folder = folder_of(path);
        let name = &path[folder.len()..];
        let Some(mut xml) = self.xml(&format!("{folder}_rels/{name}.rels"))? else { return Ok(()) };
        while xml.enter_next(0)? {
            if let [Some(id), Some(kind), Some(target)] = xml.tag().attributes(["Id", "Type", "Target"])? {
                let kind = kind.rsplit('/').next().unwrap_or_default();
                visit(&mut self.archive, &id, kind, &resolve(folder, &target))?;
            }
        }
        Ok(())
    }
}

/// With its closing slash, unless it is the archive's root.
fn folder_of(path: &str) -> &str {
    &path[..path.rfind('/').map_or(0, |slash| slash + 1)]
}

fn resolve(folder: &str, target: &str) -> String {
    // Some writers give a path from the root without its leading slash.
    let is_absolute = target.starts_with('/') || target.starts_with(folder);
    let mut path = String::from(if is_absolute { "" } else { folder });
    for name in target.split(['/', '\\']) {
        match name {
            "" | "." => {}
            ".." => path.truncate(folder_of(path.trim_end_matches('/')).len()),
            name => path.extend([name, "/"]),
        }
    }
    path.pop();
    path
}

fn no_workbook() -> InputError {
    InputError::unsupported(
        "a zip archive, but no .xlsx workbook",
        "unzip it, or save the sheet as .xlsx or CSV, and join that",
    )
}
