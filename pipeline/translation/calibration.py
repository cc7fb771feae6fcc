"""Measuring, on validation pairs, the distances that a perturbation scales itself by."""

import numpy as np
import torch

from pipeline.corpus.readers import Sentences
from pipeline.datastore.keys import extract_keys
from pipeline.decoding.batch import Batch
from pipeline.settings.inputs import Domain
from pipeline.translation.encoding import encode_references, encode_sources
from pipeline.translation.method import Method
from pipeline.translation.system import System


def calibrated(system: System, method: Method, valid: Sentences, domain: Domain, batch_tokens: int) -> Method:
    """The method with its perturbation calibrated on the queries of these sentences and their first references."""
    model, batch = system.model, Batch.of(system.model, system.store, method.retrieval, valid.sources)
    sources, _ = encode_sources(model, valid, domain, method)
    targets = [first for (first,) in encode_references(model, valid, domain, 1)]
    queries = torch.from_numpy(extract_keys(model, sources, targets, batch.key, batch_tokens)).to(model.engine.device)
    retrieve = batch.retrieve_near(queries, np.arange(len(targets)).repeat([len(target) for target in targets]))
    return method.model_copy(update={"perturbation": method.perturbation.calibrated(retrieve, queries, method.knn.k)})
