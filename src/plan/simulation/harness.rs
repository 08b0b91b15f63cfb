//! The seed loop and the executor that all the simulations share.

use std::task::{Context, Poll, Waker};

/// Calls `play` with each seed, on all cores. The second argument of `play` is true when a single
/// history is replayed, in which case `play` should print a trace.
pub fn play_seeds(default_histories: u64, play: fn(u64, bool)) {
    let setting = |name| {
        std::env::var(name)
            .ok()
            .map(|value| value.parse::<u64>().unwrap())
    };
    if let Some(seed) = setting("SIMULATION_SEED") {
        return play(seed, true);
    }

    let histories = setting("SIMULATION_HISTORIES").unwrap_or(default_histories);
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| {
        for first in 0..threads as u64 {
            scope.spawn(move || {
                for seed in (first..histories).step_by(threads) {
                    let played = std::panic::catch_unwind(|| play(seed, false));
                    assert!(played.is_ok(), "replay it with SIMULATION_SEED={seed}");
                }
            });
        }
    });
}

/// Polls a future until it is ready. The models never wait for I/O, so they need no runtime.
pub fn run_to_end<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        if let Poll::Ready(output) = future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            return output;
        }
    }
}
