//! Uses the join as one operator of a timely dataflow, on two workers with 16 MiB each.
//!
//! `cargo run --example timely_operator`

use std::cell::Cell;
use std::rc::Rc;

use spilljoin::dataflow::HashJoin;
use spilljoin::timely::dataflow::InputHandleVec;
use spilljoin::timely::dataflow::operators::Inspect;
use spilljoin::{How, timely};

const USERS: u64 = 200_000;

fn main() -> Result<(), String> {
    let workers = timely::execute(timely::Config::process(2), |worker| {
        let mut logins = InputHandleVec::<u64, (u64, u32)>::new();
        let mut users = InputHandleVec::new();
        let strangers = Rc::new(Cell::new(0));
        let counter = Rc::clone(&strangers);
        worker.dataflow(|scope| {
            let joined =
                HashJoin::new(16 << 20).how(How::Left).join(logins.to_stream(scope), users.to_stream(scope));
            joined.inspect(move |row| match row {
                Ok((_user, _login, profile)) => counter.set(counter.get() + u64::from(profile.is_none())),
                Err(error) => panic!("the join failed: {error}"),
            });
        });

        // The profiles take more than the budget, so some of them spill.
        for user in (worker.index() as u64..USERS).step_by(worker.peers()) {
            users.send((user, format!("{user:200}")));
            logins.send((user + 1000, 1));
            // Stepping now and then keeps timely's queues short. They are outside the join's budget.
            if user % 1000 < 2 {
                worker.step();
            }
        }
        drop((logins, users));
        while worker.step_or_park(None) {}
        strangers.get()
    })?;

    let strangers = workers.join().into_iter().sum::<Result<u64, _>>()?;
    println!("{strangers} logins have no user");
    assert_eq!(strangers, 1000);
    Ok(())
}
