//! Moves a batch that leaves for the calling program into one block of memory.
//!
//! A program that keeps its batches makes every one of them fresh memory. The allocator gets that a page at a time, which
//! took a third of the time of a join of two frames. A block becomes resident in one call.

use arrow_array::{RecordBatch, make_array};
use arrow_buffer::Buffer;
use arrow_data::ArrayData;
use arrow_schema::ArrowError;
use bytes::Bytes;
use spilljoin_platform::Arena;

const LEAST_BLOCK_BYTES: usize = 1 << 20;
/// Arrow's own alignment, which suits every type.
const ALIGNMENT: usize = 64;

/// The same batch, in memory of its own if it is large enough for that to pay.
pub fn in_own_block(batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
    let columns: Vec<_> = batch.columns().iter().map(|column| column.to_data()).collect();
    let buffers = || columns.iter().flat_map(ArrayData::buffers);
    let bytes: usize = buffers().map(|buffer| buffer.len().next_multiple_of(ALIGNMENT)).sum();
    let Some(Ok(mut arena)) = (bytes >= LEAST_BLOCK_BYTES).then(|| Arena::resident(bytes)) else {
        return Ok(batch.clone());
    };
    let (mut places, mut end) = (Vec::new(), 0);
    for buffer in buffers() {
        arena[end..end + buffer.len()].copy_from_slice(buffer);
        places.push((end, buffer.len()));
        end += buffer.len().next_multiple_of(ALIGNMENT);
    }
    let all = Buffer::from(Bytes::from_owner(arena));
    let mut copies = places.into_iter().map(|(start, length)| all.slice_with_length(start, length));
    let with_copies = |column: ArrayData| {
        let own = copies.by_ref().take(column.buffers().len()).collect();
        // SAFETY: the array was valid, and each of its buffers is replaced by an aligned copy. Checking it again would read
        // every string.
        #[allow(unsafe_code)]
        make_array(unsafe { column.into_builder().buffers(own).build_unchecked() })
    };
    RecordBatch::try_new(batch.schema(), columns.into_iter().map(with_copies).collect())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::{ArrayRef, Decimal128Array, StringArray, StringViewArray};

    use super::*;

    #[test]
    fn a_large_batch_keeps_its_values_in_one_new_block() {
        let text = |row: i128| (row % 7 > 0).then(|| "text".repeat(row as usize % 5));
        let columns: [ArrayRef; 3] = [
            Arc::new((0..70_001).map(text).collect::<StringArray>()),
            Arc::new((0..70_001).map(text).collect::<StringViewArray>()),
            Arc::new(Decimal128Array::from_iter_values(0..70_001)),
        ];
        let batch = RecordBatch::try_from_iter(["a", "b", "c"].into_iter().zip(columns)).unwrap();
        let after = in_own_block(&batch).unwrap();
        assert_eq!(after, batch);
        let block = after.column(0).to_data().buffers()[0].data_ptr();
        for column in after.columns().iter().map(|column| column.to_data()) {
            column.validate_full().unwrap();
            assert!(column.buffers().iter().all(|buffer| buffer.data_ptr() == block));
        }
    }
}
