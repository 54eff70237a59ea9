import java.util.List;
import org.apache.beam.sdk.options.PipelineOptions;
import org.apache.beam.sdk.options.PipelineOptionsRegistrar;
import org.apache.beam.sdk.util.construction.resources.PipelineResourcesDetector;
import org.apache.beam.sdk.util.construction.resources.PipelineResourcesOptions;

/**
 * Keeps the job server from uploading its class path with each job: that is 200 MB, and the test cluster
 * runs on the same jars. It also registers the option that selects it, which Python could not set otherwise.
 */
public class NoJars implements PipelineResourcesDetector.Factory, PipelineOptionsRegistrar {
  public static NoJars create() {
    return new NoJars();
  }

  public PipelineResourcesDetector getPipelineResourcesDetector() {
    return loader -> List.of();
  }

  public Iterable<Class<? extends PipelineOptions>> getPipelineOptions() {
    return List.of(PipelineResourcesOptions.class);
  }
}
