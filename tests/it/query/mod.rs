//! `spilljoin query`.

mod classes;
mod corners;
mod eager;
mod grouping;
mod keys;
mod language;
mod library;
mod mistakes;
mod ordering;
mod pasted;
mod planning;
mod random;
mod running;
mod sizes;
mod sorting;
mod whole;

use serde_json::Value;

use crate::harness::{Dir, Ended, Rows};

/// One worker, several that spill, several that share their tables, and a cluster of each sort.
const MODES: [&str; 5] = [
    "--workers 1",
    "--workers 3 --frames 8 --frame-size 4KiB",
    "--workers 3",
    "--processes 2 --workers 2 --frames 8 --frame-size 4KiB",
    "--processes 3 --workers 1",
];

impl Dir {
    /// Runs a query from a file, so that the shell has no quotes to take apart. It leaves a report.
    pub fn query(&self, sql: &str, flags: &str) -> Ended {
        self.write("query.sql", sql)
            .run(&format!("spilljoin query --file query.sql --report report.json {flags}"))
    }

    /// Runs a query under a cap, which all of its processes must keep. Gives the number of its rows.
    fn query_within(&self, sql: &str, flags: &str, cap_mib: u64) -> u64 {
        let line = format!(
            "exec spilljoin query --file query.sql --report report.json --memory {cap_mib}MiB {flags}"
        );
        crate::memory::watch(self, self.write("query.sql", sql).shell(&line).spawn().unwrap(), cap_mib, false)
    }

    /// The sorted rows of a query that runs in slices, without their header.
    fn rows_in_slices(&self, sql: &str, flags: &str, format: &str) -> Rows {
        let ended = self.query(sql, &format!("{flags} --resumable=5 --output-format {format} -o out/"));
        assert_eq!(ended.code, Some(0), "{flags}: {sql}\n{}", ended.stderr);
        crate::resuming::result(self).split_off(1)
    }

    /// The stages of the last report.
    fn stages(&self) -> Vec<Value> {
        self.report()["stages"].as_array().unwrap().clone()
    }
}

/// Sales, the shops that made them, and those shops' regions.
fn shops() -> Dir {
    let dir = Dir::new();
    dir.write("sales.csv", "id,shop,amount,day\n1,a,10,2024-01-05\n2,a,2.50,2024-02-01\n3,b,7,2024-02-09\n4,z,1,2024-03-01\n5,,4,\n")
        .write("shops.csv", "shop,name,region\na,Ash,n\nb,Birch,s\nc,Cedar,\n")
        .write("regions.csv", "region,label\nn,North\ns,South\nw,West\n");
    dir
}
