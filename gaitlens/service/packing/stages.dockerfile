# BentoML's recipe takes this after its install step, and goes on from its last line.
# Never loaded: the libraries' own tests and headers, Arrow's network clients, and ONNX Runtime's copy for C programs.
# SciPy's bytecode is large, and few files need SciPy.
RUN cd /app/.venv/lib/python3*/site-packages \
 && find numpy scipy pyarrow -type d -name tests -prune -exec rm -r {} + \
 && find scipy pygments/lexers -type d -name __pycache__ -prune -exec rm -r {} + \
 && rm -rf pyarrow/include pyarrow/*flight* pyarrow/libarrow_s3* pyarrow/_s3fs* \
      onnxruntime/capi/libonnxruntime.so* onnxruntime/transformers onnxruntime/quantization \
 && echo "$BENTO_PATH/src" > gaitlens.pth \
 && printf '#!/bin/sh\nexec /app/.venv/bin/python -m gaitlens "$@"\n' > /app/.venv/bin/gaitlens
COPY . ./
# A read-only root cannot keep bytecode, so it is written now.
RUN python -m compileall -q src \
 && python -c "import gaitlens, onnxruntime, pyarrow.csv, pyarrow.parquet, scipy.signal" \
 && chmod -R a+rX /app . \
 && chmod a+x /app/.venv/bin/gaitlens env/docker/entrypoint.sh

# A new stage, so that neither uv nor what was pruned is in any layer.
FROM BASE_IMAGE AS restricted
COPY --from=base-container /app /app
COPY --from=base-container /home/bentoml/bento /home/bentoml/bento
WORKDIR /home/bentoml/bento
# All that is written goes to the temporary folder, and no name is looked up for the user's number.
ENV LANG=C.UTF-8 PYTHONUNBUFFERED=1 PATH=/app/.venv/bin:$PATH BENTO_PATH=/home/bentoml/bento \
    HOME=/tmp USER=bentoml BENTOML_HOME=/tmp/bentoml BENTOML_DO_NOT_TRACK=true
USER 1034:1034
EXPOSE 3000
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.getenv('PORT') or os.getenv('BENTOML_PORT', 3000))); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["/home/bentoml/bento/env/docker/entrypoint.sh"]

# BentoML's recipe ends by naming its user, so the stage that it builds by default gives that number a name.
FROM restricted
USER 0
RUN groupadd --gid 1034 bentoml && useradd --uid 1034 --gid 1034 --no-create-home bentoml
