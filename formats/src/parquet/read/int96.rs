//! INT96 timestamps. They have nanoseconds over millennia, and 64 bits have one or the other.

use arrow_schema::TimeUnit;
use parquet::data_type::Int96Type;
use spilljoin_types::InputError;

use super::source::SourceFile;

/// What the values of a leaf need.
#[derive(Clone, Copy, Default)]
pub(super) struct Int96Needs {
    /// A value has digits below a microsecond.
    pub nanoseconds: bool,
    /// A value lies outside the years 1677 to 2262, the range of nanoseconds.
    pub far_years: bool,
}

impl Int96Needs {
    pub fn of(file: &SourceFile, leaf: usize) -> Result<Self, InputError> {
        const DAY_NANOS: i128 = 86_400_000_000_000;
        const JULIAN_DAY_OF_EPOCH: i128 = 2_440_588;
        let mut needs = Self::default();
        file.visit_values::<Int96Type>(leaf, |values| {
            for value in values {
                let &[low, high, day] = value.data() else { continue };
                let time = (u64::from(high) << 32 | u64::from(low)) as i64;
                let nanos = (i128::from(day as i32) - JULIAN_DAY_OF_EPOCH) * DAY_NANOS + i128::from(time);
                needs.nanoseconds |= time % 1000 != 0;
                needs.far_years |= i64::try_from(nanos).is_err();
            }
        })?;
        Ok(needs)
    }

    /// Microseconds where they will do, since Spark refuses nanoseconds.
    pub fn unit(self) -> TimeUnit {
        if self.nanoseconds { TimeUnit::Nanosecond } else { TimeUnit::Microsecond }
    }

    /// Refuses a column that no unit holds.
    pub fn check(self, column: &str) -> Result<(), InputError> {
        if self.nanoseconds && self.far_years {
            let what = format!(
                "a file whose INT96 column {column:?} has both nanoseconds and years outside 1677 to 2262, \
                 which no 64-bit timestamp holds"
            );
            return Err(InputError::unsupported(
                what,
                "round it to microseconds first, or leave it out with --select",
            ));
        }
        Ok(())
    }
}
