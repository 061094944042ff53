//! Describing a workbook: its sheet is chosen, checked and measured, and the sheet's table is found.

use std::sync::Arc;

use arrow_schema::{DataType, Field};
use spilljoin_storage::{InputFile, RangeReader};
use spilljoin_types::schema::loosely_equal;
use spilljoin_types::{Error, InputError};

use super::XLSX;
use super::read::{SheetFile, SheetLayout};
use super::sheet::SheetParts;
use super::table::find_table;
use super::workbook::{Sheet, Workbook};
use crate::format::{FileDescription, OpenOptions};

/// A guess at how much larger XML is than the values in it, to compare the sizes of two inputs.
const XML_GROWTH: u64 = 4;
/// The most rows that are held back as a footer.
const LONGEST_FOOTER: usize = 100;
/// The memory for shared strings under a small cap. It does not grow with the cap there, so that the cap
/// which an error advises will do.
const LEAST_STRING_BYTES: u64 = 4 << 20;
/// A thread whose share of the cap is this large has one part in so many of that share for shared strings.
const AMPLE_SHARE: u64 = 128 << 20;
const SHARE_PARTS_FOR_STRINGS: u64 = 8;
/// The most that shared strings take in memory for each byte of their XML.
const STRING_GROWTH: u64 = 8;

pub(super) fn describe(file: InputFile, options: OpenOptions) -> Result<FileDescription, Error> {
    let bytes = file.range().map_err(|source| file.unreadable(source))?;
    let location = file.location();
    describe_sheet(Arc::new(file), &bytes, options).map_err(|cause| cause.at(location))
}

fn describe_sheet(
    file: Arc<InputFile>,
    bytes: &RangeReader,
    options: OpenOptions,
) -> Result<FileDescription, InputError> {
    let footer_rows = options.read.skip_footer;
    if footer_rows > LONGEST_FOOTER {
        let what = format!("a workbook, whose footer can have at most {LONGEST_FOOTER} rows");
        return Err(InputError::unsupported(what, "lower --skip-footer"));
    }
    let Workbook { sheets, shared } = Workbook::open(bytes)?;
    let sheet = choose_sheet(sheets, options.read.sheet.as_deref(), &file)?;
    let sheet =
        sheet.part.ok_or_else(|| InputError::damaged(format!("the sheet {:?} is missing", sheet.name)))?;
    let strings_length = shared.strings.map_or(Ok(0), |strings| strings.measure(bytes))?;
    let string_bytes = string_budget(options).min(strings_length.saturating_mul(STRING_GROWTH));
    let parts = SheetParts { file, sheet, shared, string_bytes: string_bytes as usize };

    let (merges, sheet_length) = parts.find_merges(bytes)?;
    let has_merges = merges.memory_bytes() > 0;
    let mut rows = parts.rows(bytes, merges, options.row_limit, &Arc::default())?;
    let table = find_table(&mut rows, options)?;
    if table.titles > 0 {
        parts.file.note(format!("skipped {} row(s) above the header (--skip-rows overrides)", table.titles));
    }
    if table.header_rows > 1 {
        parts
            .file
            .note(format!("read {} rows as the header, since merged cells join them", table.header_rows));
    }
    let fields = table.names.iter().map(|name| Field::new(name, DataType::Utf8, true)).collect();
    let layout = SheetLayout {
        parts,
        has_merges,
        first_row: table.first_row,
        columns: table.first_column..table.first_column + table.names.len() as u32,
        footer_rows,
    };
    Ok(FileDescription {
        format: XLSX,
        fields,
        bytes: Some((sheet_length + strings_length) / XML_GROWTH),
        field_weights: Vec::new(),
        source: Arc::new(SheetFile {
            layout: Arc::new(layout),
            held_bytes: string_bytes + rows.memory_bytes(),
        }),
    })
}

fn string_budget(options: OpenOptions) -> u64 {
    let share = options.memory_cap / options.threads.max(1) as u64;
    if share >= AMPLE_SHARE { share / SHARE_PARTS_FOR_STRINGS } else { LEAST_STRING_BYTES }
}

/// The sheet with a name, or else the first that is not hidden.
fn choose_sheet(mut sheets: Vec<Sheet>, name: Option<&str>, file: &InputFile) -> Result<Sheet, InputError> {
    let Some(name) = name else {
        let visible = sheets.iter().filter(|sheet| !sheet.is_hidden).count();
        let first = sheets.iter().position(|sheet| !sheet.is_hidden).unwrap_or(0);
        let chosen = &sheets.get(first).ok_or(InputError::Empty)?.name;
        if sheets.len() > 1 {
            let which = match visible {
                1.. if visible < sheets.len() => " that is not hidden",
                _ => "",
            };
            file.note(format!(
                "read the sheet {chosen:?}, the first of {}{which} (--sheet chooses)",
                sheets.len()
            ));
        }
        return Ok(sheets.swap_remove(first));
    };
    let exact = sheets.iter().position(|sheet| sheet.name == name);
    match exact.or_else(|| sheets.iter().position(|sheet| loosely_equal(&sheet.name, name))) {
        Some(found) => Ok(sheets.swap_remove(found)),
        None => {
            let label =
                |sheet: &Sheet| format!("{:?}{}", sheet.name, if sheet.is_hidden { " (hidden)" } else { "" });
            let listed: Vec<_> = sheets.iter().map(label).collect();
            Err(InputError::UnknownSheet { name: name.into(), sheets: listed.join(", ") })
        }
    }
}
