//! One point of a model, for callers of the library.

use xsweep_worker::{Point, Row, RunError, Settings};

use crate::batch::cores_granted;

/// Runs one point of a built-in model on the cores granted, and gives the rows that `xsweep sim`
/// prints for it. `keys` holds words such as `ports=8 scale=10`.
///
/// ```
/// // With no waiting room and Poisson arrivals at half the link's rate, Erlang's loss is 1/3.
/// let keys = "sources=1 off=0 gap=2 buffer=1 cells=1e5";
/// let rows = xsweep::simulate("atm_mux", keys, 10, 1)?;
/// let (loss, ci95) = (rows[0].number("loss").unwrap(), rows[0].number("loss_ci95").unwrap());
/// assert!((loss - 1.0 / 3.0).abs() < 2.0 * ci95 && ci95 < 0.002);
///
/// let error = xsweep::simulate("crossbar_drain", "prots=8", 10, 1).unwrap_err();
/// assert!(error.to_string().contains("did you mean `ports`?"));
/// # Ok::<(), xsweep::RunError>(())
/// ```
///
/// # Errors
/// [`RunError::Param`] names a model or key that cannot be used.
pub fn simulate(
    model: &str,
    keys: &str,
    replications: u64,
    seed: u64,
) -> Result<Vec<Row>, RunError> {
    let point = Point::parse(model, keys)?;
    if replications == 0 {
        return Err(RunError::Failed("a point needs at least one replication".into()));
    }
    let settings = Settings::new(seed, cores_granted());
    point.rows(None, replications, &xsweep_worker::simulate(&point, replications, &settings)?)
}
