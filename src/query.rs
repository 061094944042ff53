//! A query in SQL. The command turns its flags into one of these too.

use spilljoin_query::{InputReference, QuerySyntax};
use spilljoin_sink::Destination;
use spilljoin_types::schema::loosely_equal;

use crate::input::{NamedInput, QueryInputs};
use crate::options::{Options, common_methods};
use crate::run::Run;
use crate::stages::StageText;
use crate::{Error, Input};

/// One SQL `select` that joins any number of inputs, all under one memory cap.
///
/// It can also group, deduplicate, rank and sort around its joins. A path in single quotes is an input, and so is a name
/// that [`table`](Self::table) has given. The text and the options are checked when the query is run.
///
/// ```
/// use spilljoin::{Input, Query};
///
/// let sql = "select o.order_id, c.city from 'examples/orders.csv' o join customers c using (customer_id)";
/// let query = Query::new(sql).table("customers", Input::path("examples/customers.csv"));
/// assert_eq!(query.count()?, 3);
/// # Ok::<(), spilljoin::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Query {
    sql: String,
    tables: Vec<(String, Input)>,
    /// Has the options of every path that the text names.
    reading: Input,
    pub(crate) options: Options,
}

impl Query {
    /// A query with this text.
    pub fn new(sql: impl Into<String>) -> Self {
        Self { sql: sql.into(), tables: Vec::new(), reading: Input::path(""), options: Options::default() }
    }

    /// Gives an input a name by which the query can use it. Upper and lower case do not matter, and a name that is
    /// given again replaces the earlier input. The name may have a schema, as `main.orders` has. A stream that the query uses more than once is first copied to disk.
    pub fn table(mut self, name: impl Into<String>, input: Input) -> Self {
        let name = name.into();
        self.tables.retain(|(known, _)| !loosely_equal(known, &name));
        self.tables.push((name, input));
        self
    }

    /// Has every path in the text read with the options of this input.
    pub fn reading_like(mut self, input: Input) -> Self {
        self.reading = input.without_batches();
        self
    }

    common_methods!();

    /// Returns the plan, with the rows that it expects of each stage. It opens and samples the inputs, which uses up
    /// any stream, and joins nothing. The text is for people, and its form may change.
    pub fn explain(self) -> Result<String, Error> {
        self.explain_for(Some(Destination::Stdout))
    }

    /// The same, for a result that is to go here, or else is only counted.
    pub(crate) fn explain_for(mut self, output: Option<Destination>) -> Result<String, Error> {
        self.options.job.only_plans = true;
        let report = self.prepare(output)?.execute()?;
        let lines: Vec<_> =
            report.full.stages.iter().flat_map(|stage| StageText::of_plan(stage).lines()).collect();
        Ok(lines.join("\n"))
    }

    /// Checks everything that can be checked without opening the inputs. With no output, rows are counted.
    pub(crate) fn prepare(self, output: Option<Destination>) -> Result<Run, Error> {
        let inspect = |syntax: &QuerySyntax| {
            syntax.inputs.iter().map(|reference| self.input(reference, syntax)).collect::<Result<Vec<_>, _>>()
        };
        let (query, inspected) =
            spilljoin_runtime::Query::parse(&self.sql, &self.options.job, inspect).map_err(Error::new)?;
        let inputs = inspected?;
        let mut job = self.options.to_job(&inputs, output)?;
        job.query = Some(query);
        job.check().map_err(Error::new)?;
        if job.resumable.is_some() && inputs.iter().any(|input| input.input.is_batches()) {
            return Err(Error::new(spilljoin_runtime::Error::not_resumable(None)));
        }
        self.options.into_run(job, &inputs)
    }

    fn input(&self, reference: &InputReference, syntax: &QuerySyntax) -> Result<NamedInput, Error> {
        QueryInputs { tables: &self.tables, reading: &self.reading }.find(reference, syntax)
    }
}
