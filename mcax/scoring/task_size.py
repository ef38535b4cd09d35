"""Make a job's pieces as small as the memory of its workers asks, or refuse it before any work."""

from dataclasses import replace

from mcax.correlation import schema
from mcax.correlation.lazy import table_in
from mcax.scheduling.memory import variables_that_fit
from mcax.scoring.job import Job

# Measured with benchmarks/large.py. A task has about ten copies of its values at its peak.
_BYTES_PER_VALUE = 80
_BYTES_PER_OBSERVATION = 150
_BYTES_PER_PAIR = 100


def fitted_to_memory(job: Job) -> Job:
    """Return the job, with as much `Study.room` as each task can have."""
    study = job.study
    observations, used = study.table.shape[0], len(study.used)
    pairs = len(job.pairs_in(job.pair_parts()[0])[0])
    block = 0 if job.streaming else 2 * schema.bytes_per_triple(study.resolution)
    room = variables_that_fit(
        wanted=min(study.most_variables(pairs, min(used, 2 * pairs)), used),
        least=used if study.method.reads_all_variables else 2,
        per_variable=_BYTES_PER_VALUE * observations,
        per_task=_BYTES_PER_OBSERVATION * observations + (_BYTES_PER_PAIR + block) * pairs,
        table=table_in(study.table).store.nbytes,
    )
    return job if room is None else replace(job, study=replace(study, room=room))
