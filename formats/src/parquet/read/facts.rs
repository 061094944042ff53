//! What a file's statistics, dictionary pages and keys tell about its columns.

use arrow_schema::{Field, TimeUnit};
use parquet::basic::Type as Physical;
use parquet::column::page::PageReader;
use parquet::data_type::{Int32Type, Int64Type};
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::statistics::Statistics;
use spilljoin_storage::Urgency;
use spilljoin_types::InputError;
use spilljoin_types::schema::{
    Categories, EXAMINED_FILE_BYTES, Fact, FinestUnit, GEO_KEY, GeoColumn, is_binary, is_leaf, is_string,
    map_fields,
};

use super::headers::{PageHeaders, chunk_range};
use super::int96::Int96Needs;
use super::pages::{FirstError, Pages};
use super::schema::Columns;
use super::slices::Slicing;
use super::source::SourceFile;
use crate::failure::Diagnose;

/// In a file on a server, so many row groups' chunks of a column share one round trip.
const GROUPS_FETCHED_TOGETHER: usize = 16;

/// The file's fields, with their facts.
pub(super) fn fields(file: &SourceFile, columns: &Columns) -> Result<Vec<Field>, InputError> {
    let mut leaves = columns.leaves.iter().enumerate();
    let mut failure = None;
    let mut examine = |mut field: Field| {
        if is_leaf(&field)
            && let Some((index, leaf)) = leaves.next()
            && let Err(problem @ (InputError::Io(_) | InputError::Bug(_))) =
                attach(file, index, leaf.int96, &mut field)
        {
            // Any other problem leaves a fact unknown, and is for a scan that needs the column to report.
            failure.get_or_insert(problem);
        }
        field
    };
    let mut fields: Vec<_> = columns.fields.iter().map(|field| map_fields(field, &mut examine)).collect();
    if let Some(geo) = file.key(GEO_KEY) {
        GeoColumn::distribute(geo, &mut fields);
    }
    failure.map_or(Ok(fields), Err)
}

fn attach(
    file: &SourceFile,
    leaf: usize,
    int96: Option<Int96Needs>,
    field: &mut Field,
) -> Result<(), InputError> {
    if FinestUnit::concerns(field.data_type()) {
        finest_unit(file, leaf, int96, field)?.record(field);
    }
    if Categories::concern(field) {
        let mut all = Categories::listed(Vec::new(), true);
        for groups in file.metadata.row_groups().chunks(GROUPS_FETCHED_TOGETHER) {
            let chunks: Vec<_> = groups.iter().map(|group| chunk_range(group.column(leaf))).collect();
            let _fetched = file.range.fetch(&chunks, Urgency::Now);
            for group in groups {
                all = all.union(categories(file, group, leaf, field)?);
            }
        }
        all.attach(field);
    }
    Ok(())
}

fn finest_unit(
    file: &SourceFile,
    leaf: usize,
    int96: Option<Int96Needs>,
    field: &Field,
) -> Result<FinestUnit, InputError> {
    let physical = file.metadata.file_metadata().schema_descr().column(leaf).physical_type();
    let is_small = file.range.end <= EXAMINED_FILE_BYTES;
    if physical == Physical::INT96 {
        let needs =
            if int96.is_none() && is_small { Int96Needs::of(file, leaf)? } else { int96.unwrap_or_default() };
        return Ok(if needs.far_years { FinestUnit(TimeUnit::Microsecond) } else { FinestUnit::NANOSECOND });
    }
    // Arrow's `date64` may be stored as days.
    let stored =
        if physical == Physical::INT32 { &arrow_schema::DataType::Date32 } else { field.data_type() };
    let mut least = 0;
    let mut most = 0;
    let mut include = |value: i64| (least, most) = (value.min(least), value.max(most));
    let mut has_all_bounds = true;
    for chunk in file.metadata.row_groups().iter().map(|group| group.column(leaf)) {
        let bounds = match chunk.statistics() {
            Some(all) if all.null_count_opt() == Some(chunk.num_values() as u64) => continue,
            Some(Statistics::Int32(days)) => {
                [days.min_opt(), days.max_opt()].map(|day| day.map(|&day| day.into()))
            }
            Some(Statistics::Int64(ticks)) => [ticks.min_opt().copied(), ticks.max_opt().copied()],
            _ => [None; 2],
        };
        has_all_bounds &= !bounds.contains(&None);
        bounds.into_iter().flatten().for_each(&mut include);
    }
    match physical {
        _ if has_all_bounds || !is_small => {}
        Physical::INT32 => {
            file.visit_values::<Int32Type>(leaf, |days| days.iter().for_each(|&day| include(day.into())))?
        }
        Physical::INT64 => {
            file.visit_values::<Int64Type>(leaf, |ticks| ticks.iter().copied().for_each(&mut include))?
        }
        _ => {}
    }
    Ok(FinestUnit::holding(least, stored).min(FinestUnit::holding(most, stored)))
}

/// A chunk's categories. Its dictionary page lists them, unless some data page has values of its own.
fn categories(
    file: &SourceFile,
    group: &RowGroupMetaData,
    leaf: usize,
    field: &Field,
) -> Result<Categories, InputError> {
    file.check_supported(group, leaf)?;
    let chunk = group.column(leaf);
    let only_nulls =
        chunk.statistics().and_then(Statistics::null_count_opt) == Some(chunk.num_values() as u64);
    let ordered = field.dict_is_ordered() == Some(true);
    let mut count = 0;
    let mut can_list = is_string(field.data_type()) || is_binary(field.data_type());
    let mut headers = PageHeaders::new(&file.range, chunk);
    while let Some((header, _)) = headers.next().map_err(Diagnose::diagnose)? {
        if header.is_dictionary() {
            count += header.values;
            can_list &= header.uncompressed <= Categories::MAX_LISTED_BYTES as u64;
        } else if !header.has_indices() && !only_nulls {
            count += header.values;
            can_list = false;
        }
    }
    if count == 0 {
        return Ok(Categories::listed(Vec::new(), ordered));
    }
    if !can_list {
        return Ok(Categories::at_most(count));
    }
    let problem = FirstError::default();
    let page = problem.decode(|| Pages::new(file, chunk, Slicing::Usual, &problem)?.get_next_page())?;
    let values =
        page.filter(|page| page.is_dictionary_page()).and_then(|page| plain_strings(page.buffer(), count));
    Ok(values.map_or(Categories::at_most(count), |values| Categories::listed(values, ordered)))
}

/// The strings of a plain page, if it has so many and all are UTF-8.
fn plain_strings(mut page: &[u8], count: u64) -> Option<Vec<String>> {
    let mut values = Vec::new();
    for _ in 0..count {
        let (length, rest) = page.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        values.push(str::from_utf8(value).ok()?.to_owned());
        page = rest;
    }
    Some(values)
}
